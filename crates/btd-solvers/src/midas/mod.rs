//! Midas-LL1.

mod fibres;
mod run;
mod settings;
mod steps;

use ndarray::{ArrayBase, Data, Dimension};
use solver_core::{Run, Solver};
use tensor_core::{Ll1, Result};

pub use self::settings::Midas;

impl<S: Data<Elem = f64>, D: Dimension> Solver<ArrayBase<S, D>> for Midas {
    type Model = Ll1;

    fn start<'a>(&'a self, tensor: &'a ArrayBase<S, D>) -> Result<Box<dyn Run<Model = Ll1> + 'a>> {
        Ok(Box::new(run::Epochs::start(self, tensor.view().into_dyn())?))
    }
}
