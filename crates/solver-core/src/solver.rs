//! What a solver has to provide.

use tensor_core::{AllReduce, Result};

/// The parameters of a method that solves problems of type `P`.
pub trait Solver<P: ?Sized> {
    /// What a run produces.
    type Model;

    /// Checks the parameters against the problem, and computes the starting point.
    fn start<'a>(&'a self, problem: &'a P) -> Result<Box<dyn Run<Model = Self::Model> + 'a>>;
}

/// A solver at work on one problem. It has no loop, clock or printing of its own.
pub trait Run {
    /// What the run produces.
    type Model;

    /// Takes one iteration. For a stochastic method that is one epoch.
    fn step(&mut self) -> Result<()>;

    /// The current model's residual norm over the norm of the data. It should cost nothing to ask.
    fn residual(&self) -> f64;

    /// The current model.
    fn model(&self) -> Result<Self::Model>;

    /// The quantity that the run lowers, on the scale of [`residual`](Self::residual).
    /// A regularized solver includes its penalty. The driver stops when this no longer falls.
    fn objective(&self) -> f64 {
        self.residual()
    }

    /// How many iterations in a row may bring no improvement before the run has stalled.
    fn patience(&self) -> usize {
        3
    }

    /// Whether a method with a fixed plan has carried it out. The driver then stops, as it does when a run stalls.
    fn is_finished(&self) -> bool {
        false
    }

    /// The other processes of a distributed run, with whom the driver agrees on when to stop.
    fn peers(&self) -> Option<&dyn AllReduce> {
        None
    }
}
