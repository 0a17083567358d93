//! Completion by tensor nuclear norm minimization.

use ndarray::{Array1, Array3, s};
use sensing::{Entries, Operator, Problem};
use solver_core::{Run, Solver};
use tensor_core::tproduct::{FourierSlices, spectral_norm};
use tensor_core::{Factored, Result, Truncate, Tubal, TubalRank, memory};

/// The threshold falls by this factor in each iteration.
const COOLING: f64 = 1.1;
/// Dense tensors alive at once, at most.
const DENSE_COPIES: usize = 10;

/// The tensor of least nuclear norm that agrees with the observed entries, by ADMM. It needs no rank.
///
/// **Update.** The singular values of every Fourier slice of the filled tensor are lowered by a
/// threshold τ. The multiplier gathers the residual at the observed entries, and τ falls by a tenth.
///
/// **Cost.** A full t-SVD of the dense tensor.
///
/// **Choose** it as a convex baseline. [`TubalRcg`](crate::TubalRcg) is faster and needs less memory.
///
/// **Reference.** Zhang and Aeron, "Exact tensor completion using t-SVD" (2017).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tnn {}

impl Tnn {
    /// The solver has no parameters.
    pub fn new() -> Self {
        Self {}
    }
}

impl Solver<Problem<Entries>> for Tnn {
    type Model = Tubal;

    fn start<'a>(&'a self, problem: &'a Problem<Entries>) -> Result<Box<dyn Run<Model = Tubal> + 'a>> {
        problem.require_one_process("tnn")?;
        let shape = problem.shape();
        TubalRank::new(1).check(shape)?;
        memory::check_fits(
            "nuclear norm minimization, which keeps dense tensors,",
            &[shape, &[DENSE_COPIES]].concat(),
        )?;
        Ok(Box::new(Admm {
            problem,
            threshold: spectral_norm(&problem.back_projection()?.into_dimensionality()?)?,
            model: Tubal::new(
                Array3::zeros((shape[0], 1, shape[2])),
                Array3::zeros((1, shape[1], shape[2])),
            )?,
            dense: Array3::zeros((shape[0], shape[1], shape[2])),
            multiplier: Array1::zeros(problem.measurement_count()),
            residual: problem.measurements().clone(),
        }))
    }
}

struct Admm<'a> {
    problem: &'a Problem<Entries>,
    threshold: f64,
    model: Tubal,
    dense: Array3<f64>,
    /// The Lagrange multiplier times the threshold.
    multiplier: Array1<f64>,
    /// The observed values less the model's.
    residual: Array1<f64>,
}

impl Run for Admm<'_> {
    type Model = Tubal;

    fn step(&mut self) -> Result<()> {
        self.threshold /= COOLING;
        self.multiplier /= COOLING;
        let entries = self.problem.operator();
        let filled =
            entries.adjoint(&(&self.residual + &self.multiplier))?.into_dimensionality::<ndarray::Ix3>()?
                + &self.dense;
        let (rows, columns, _) = filled.dim();
        let (left, values, right) = FourierSlices::new(&filled)?.svd(rows.min(columns))?;
        let shrunk = values.mapv(|value| (value - self.threshold).max(0.0));
        let rank = shrunk.columns().into_iter().filter(|tube| tube.sum() > 0.0).count().max(1);
        let right = right.scale_columns(&shrunk)?.transpose().to_tensor()?;
        self.model = Tubal::new(
            left.to_tensor()?.slice_move(s![.., ..rank, ..]),
            right.slice_move(s![..rank, .., ..]),
        )?;
        let dense = self.model.to_dense()?;
        self.residual = self.problem.measurements() - entries.apply(&dense)?;
        self.multiplier += &self.residual;
        self.dense = dense.into_dimensionality()?;
        Ok(())
    }

    fn residual(&self) -> f64 {
        self.problem.relative(self.residual.dot(&self.residual))
    }

    fn model(&self) -> Result<Tubal> {
        Ok(self.model.clone())
    }

    fn patience(&self) -> usize {
        30
    }
}
