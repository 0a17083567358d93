//! The trait that every way of measuring implements.

use ndarray::{Array1, Array2, ArrayD, ArrayRef1, ArrayRefD, IxDyn};
use tensor_core::linalg::norm;
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Contiguous, Cp, Error, Factored, Result, Tubal, Tucker, memory, st_hosvd};

use crate::selection::Selection;

/// How badly a tensor fits the measurements, and in which direction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Misfit<G> {
    /// `‖A x − y‖²`.
    pub squared_residual: f64,
    /// The gradient of `½‖A x − y‖²`, laid out as x is. For a factored x, that is `A*(A x − y)`
    /// contracted with the other factors.
    pub gradient: G,
}

impl<G> Misfit<G> {
    /// Pairs a squared residual with its gradient.
    pub fn new(squared_residual: f64, gradient: G) -> Self {
        Self { squared_residual, gradient }
    }
}

/// A linear map A from tensors to vectors of real measurements.
///
/// The four required methods are enough for every solver but the slice-wise ones. The others go
/// through the dense tensor by default, and an operator with structure overrides them.
pub trait Operator: Send + Sync {
    /// The shape of the tensors that it measures.
    fn shape(&self) -> &[usize];

    /// The number of measurements.
    fn measurement_count(&self) -> usize;

    /// `A x`.
    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>>;

    /// `A* y`.
    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>>;

    /// The mean eigenvalue of `A*A`: the factor by which A multiplies the energy of a typical tensor.
    /// Default steps are divided by it. By default it is estimated with one random tensor.
    fn gain(&self) -> Result<f64> {
        memory::check_fits("the dense tensor", self.shape())?;
        let probe = Stream::new(0, "gain").gaussian(IxDyn(self.shape()));
        Ok((norm(&self.apply(&probe)?) / norm(&probe)).powi(2))
    }

    /// The operator that takes only the given measurements, whose indices are ascending.
    fn select<'a>(&'a self, rows: &[usize]) -> Result<Box<dyn Operator + 'a>> {
        check_rows(rows, self.measurement_count())?;
        Ok(Box::new(Selection::new(self, rows)))
    }

    /// The misfit of a dense tensor.
    fn misfit(&self, tensor: &ArrayRefD<f64>, measurements: &ArrayRef1<f64>) -> Result<Misfit<ArrayD<f64>>> {
        let predicted = self.apply(tensor)?;
        Error::check_shape("the measurement vector", measurements.shape(), predicted.shape())?;
        let residual = predicted - measurements;
        Ok(Misfit::new(norm(&residual).powi(2), self.adjoint(&residual)?))
    }

    /// `A x` for x in Tucker form.
    fn apply_tucker(&self, model: &Tucker) -> Result<Array1<f64>> {
        self.apply(&model.to_dense()?)
    }

    /// `A x` for x in CP form.
    fn apply_cp(&self, model: &Cp) -> Result<Array1<f64>> {
        self.apply(&model.to_dense()?)
    }

    /// `A x` for x in tubal form.
    fn apply_tubal(&self, model: &Tubal) -> Result<Array1<f64>> {
        self.apply(&model.to_dense()?)
    }

    /// `‖A x‖²` for x in Tucker form.
    fn energy_tucker(&self, model: &Tucker) -> Result<f64> {
        Ok(norm(&self.apply_tucker(model)?).powi(2))
    }

    /// The model's [`Tucker::pull_back`] of `A* y`.
    fn adjoint_tucker(&self, model: &Tucker, measurements: &ArrayRef1<f64>) -> Result<Tucker> {
        model.pull_back(&self.adjoint(measurements)?)
    }

    /// The misfit of a Tucker model.
    fn misfit_tucker(&self, model: &Tucker, measurements: &ArrayRef1<f64>) -> Result<Misfit<Tucker>> {
        let dense = self.misfit(&model.to_dense()?, measurements)?;
        Ok(Misfit::new(dense.squared_residual, model.pull_back(&dense.gradient)?))
    }

    /// The misfit of a CP model.
    fn misfit_cp(&self, model: &Cp, measurements: &ArrayRef1<f64>) -> Result<Misfit<Cp>> {
        let dense = self.misfit(&model.to_dense()?, measurements)?;
        Ok(Misfit::new(dense.squared_residual, model.pull_back(&dense.gradient)?))
    }

    /// The misfit of a tubal model.
    fn misfit_tubal(&self, model: &Tubal, measurements: &ArrayRef1<f64>) -> Result<Misfit<Tubal>> {
        let dense = self.misfit(&model.to_dense()?, measurements)?;
        Ok(Misfit::new(dense.squared_residual, model.pull_back(&dense.gradient)?))
    }

    /// The matrix that takes a Tucker core, flattened in C order, to the measurements of the
    /// tensor with these factors.
    fn core_design(&self, factors: &[Array2<f64>]) -> Result<Array2<f64>> {
        let ranks: Vec<usize> = factors.iter().map(Array2::ncols).collect();
        let mut design = empty_core_design(self, factors)?;
        for (index, mut column) in ndarray::indices(IxDyn(&ranks)).into_iter().zip(design.columns_mut()) {
            let mut unit = ArrayD::zeros(IxDyn(&ranks));
            unit[index] = 1.0;
            let measured = self.apply_tucker(&Tucker::new(unit, factors.to_vec())?)?;
            Error::check_shape("the operator's output", measured.shape(), column.shape())?;
            column.assign(&measured);
        }
        Ok(design)
    }

    /// An approximation of `A* y` with the given multilinear rank and orthonormal factors.
    /// Sums over measurements go through `peers`.
    fn spectral_tucker(
        &self,
        measurements: &ArrayRef1<f64>,
        ranks: &[usize],
        seed: u64,
        peers: &dyn AllReduce,
    ) -> Result<Tucker> {
        let _ = seed;
        let mut proxy = self.adjoint(measurements)?.as_standard_layout().into_owned();
        peers.sum(proxy.as_slice_mut().contiguous()?)?;
        st_hosvd(&proxy, ranks)
    }
}

/// Zeros in the shape of [`Operator::core_design`], once the factors have been checked.
pub(crate) fn empty_core_design(
    operator: &(impl Operator + ?Sized),
    factors: &[Array2<f64>],
) -> Result<Array2<f64>> {
    let (sizes, ranks): (Vec<usize>, Vec<usize>) = factors.iter().map(|factor| factor.dim()).unzip();
    Error::check_shape("the model", &sizes, operator.shape())?;
    Error::check_not_empty(&ranks)?;
    let shape = [operator.measurement_count(), ranks.into_iter().fold(1, usize::saturating_mul)];
    memory::check_fits("the core's design matrix", &shape)?;
    Ok(Array2::zeros(shape))
}

pub(crate) fn check_rows(rows: &[usize], count: usize) -> Result<()> {
    let disorder = rows.windows(2).find(|pair| pair[0] >= pair[1]).map(|pair| &pair[1]);
    match disorder.or(rows.last().filter(|&&last| last >= count)) {
        Some(row) => Err(Error::invalid(
            "a selected measurement",
            row,
            format!("the indices must be ascending and below {count}"),
        )),
        None => Ok(()),
    }
}

pub(crate) fn check_measurements(
    operator: &(impl Operator + ?Sized),
    measurements: &ArrayRef1<f64>,
) -> Result<()> {
    Error::check_shape("the measurement vector", measurements.shape(), &[operator.measurement_count()])
}
