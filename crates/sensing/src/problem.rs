//! An operator with its measurements.

use std::sync::{Arc, OnceLock};

use ndarray::{Array, Array1, Array2, ArrayD, ArrayRef, ArrayRef1, ArrayRefD, Axis, Dimension};
use tensor_core::linalg::{dot, norm, squared_distance};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Contiguous, Cp, Error, Factored, Result, Tubal, Tucker};

use crate::operator::check_measurements;
use crate::{Misfit, Operator};

/// The measurements `y = A x` of an unknown tensor x, and the operator A that took them.
///
/// In a distributed run each process has a `Problem` with its share of the measurements. Every
/// method here then returns the value for all the shares together, so a solver that uses only
/// these methods runs unchanged on many machines.
pub struct Problem<O: ?Sized> {
    operator: Box<O>,
    measurements: Array1<f64>,
    peers: Option<Arc<dyn AllReduce>>,
    total_count: usize,
    norm: f64,
    gain: OnceLock<f64>,
}

impl<O: Operator> Problem<O> {
    /// Checks that there is one finite value for each of the operator's measurements, and at least one.
    pub fn new(operator: O, measurements: Array1<f64>) -> Result<Self> {
        Self::from_boxed(Box::new(operator), measurements, None)
    }

    /// The problem whose measurements are those of a known tensor.
    pub fn measure<D: Dimension>(operator: O, truth: &ArrayRef<f64, D>) -> Result<Self> {
        let measurements = operator.apply(&truth.view().into_dyn())?;
        Self::new(operator, measurements)
    }

    /// This process's share of a distributed problem. The share may be empty.
    /// Every process must make this call.
    pub fn share(operator: O, measurements: Array1<f64>, peers: Arc<dyn AllReduce>) -> Result<Self> {
        Self::from_boxed(Box::new(operator), measurements, Some(peers))
    }
}

impl<O: Operator + ?Sized> Problem<O> {
    pub(crate) fn from_boxed(
        operator: Box<O>,
        measurements: Array1<f64>,
        peers: Option<Arc<dyn AllReduce>>,
    ) -> Result<Self> {
        Error::check_not_empty(operator.shape())?;
        check_measurements(&*operator, &measurements)?;
        Error::check_finite("the measurement vector", &measurements)?;
        let measurements = if measurements.is_standard_layout() {
            measurements
        } else {
            measurements.iter().copied().collect()
        };
        let local_norm = norm(&measurements);
        let mut totals = [measurements.len() as f64, local_norm * local_norm];
        let problem =
            Self { operator, measurements, peers, total_count: 0, norm: 0.0, gain: OnceLock::new() };
        problem.sum(&mut totals)?;
        if totals[0] == 0.0 {
            return Err(Error::NoMeasurements);
        }
        if totals[1] > 1e200 || (local_norm > 0.0 && totals[1] < 1e-200) {
            return Err(Error::invalid(
                "the norm of the data",
                format!("{local_norm:e}"),
                "it must be between 1e-100 and 1e100; rescale the data",
            ));
        }
        Ok(Self { total_count: totals[0] as usize, norm: totals[1].sqrt(), ..problem })
    }

    /// This process's operator.
    pub fn operator(&self) -> &O {
        &self.operator
    }

    /// This process's measurements.
    pub fn measurements(&self) -> &Array1<f64> {
        &self.measurements
    }

    /// The shape of the unknown tensor.
    pub fn shape(&self) -> &[usize] {
        self.operator.shape()
    }

    /// The number of measurements.
    pub fn measurement_count(&self) -> usize {
        self.total_count
    }

    /// `‖y‖`.
    pub fn norm(&self) -> f64 {
        self.norm
    }

    /// The other processes, if the problem is distributed.
    pub fn peers(&self) -> Option<&Arc<dyn AllReduce>> {
        self.peers.as_ref()
    }

    /// Fails, naming the solver, if the problem is distributed.
    pub fn require_one_process(&self, solver: &str) -> Result<()> {
        match self.peers {
            None => Ok(()),
            Some(_) => Err(Error::invalid(
                "the solver",
                solver,
                "it cannot run on measurements that are split among processes",
            )),
        }
    }

    /// A residual norm relative to `‖y‖`, from its square. If y is zero it is left absolute.
    pub fn relative(&self, squared_residual: f64) -> f64 {
        squared_residual.sqrt() / if self.norm > 0.0 { self.norm } else { 1.0 }
    }

    /// The mean eigenvalue of `A*A`; see [`Operator::gain`]. Fails if the operator is zero or not finite.
    pub fn gain(&self) -> Result<f64> {
        if let Some(&gain) = self.gain.get() {
            return Ok(gain);
        }
        let gain = self.sum_value(self.operator.gain()?)?;
        Error::check_positive("the operator's mean squared column norm", gain)?;
        Ok(*self.gain.get_or_init(|| gain))
    }

    /// The sum of one number over the processes.
    pub fn sum_value(&self, value: f64) -> Result<f64> {
        let mut total = [value];
        self.sum(&mut total).and(Ok(total[0]))
    }

    /// The sum of an array over the processes.
    pub fn sum_array<D: Dimension>(&self, array: Array<f64, D>) -> Result<Array<f64, D>> {
        let mut array =
            if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() };
        self.sum(array.as_slice_mut().contiguous()?).and(Ok(array))
    }

    fn sum_factors(&self, factors: Vec<Array2<f64>>) -> Result<Vec<Array2<f64>>> {
        factors.into_iter().map(|factor| self.sum_array(factor)).collect()
    }

    /// `‖predicted − y‖²`, where `predicted` has this process's measurements.
    pub fn squared_residual(&self, predicted: &ArrayRef1<f64>) -> Result<f64> {
        check_measurements(self.operator(), predicted)?;
        self.sum_value(squared_distance(predicted, &self.measurements)?)
    }

    /// The factor c that minimizes `‖c · predicted − y‖`, or 0 if `predicted` is zero.
    pub fn best_scale(&self, predicted: &ArrayRef1<f64>) -> Result<f64> {
        let mut sums = [dot(predicted, &self.measurements)?, dot(predicted, predicted)?];
        self.sum(&mut sums)?;
        Ok(if sums[1] > 0.0 { sums[0] / sums[1] } else { 0.0 })
    }

    /// `A* y`.
    pub fn back_projection(&self) -> Result<ArrayD<f64>> {
        self.sum_array(self.operator.adjoint(&self.measurements)?)
    }

    /// `‖A x‖²` for a dense x.
    pub fn energy(&self, tensor: &ArrayRefD<f64>) -> Result<f64> {
        self.sum_value(norm(&self.operator.apply(tensor)?).powi(2))
    }

    /// `‖A x‖²` for x in Tucker form.
    pub fn energy_tucker(&self, model: &Tucker) -> Result<f64> {
        self.sum_value(self.operator.energy_tucker(model)?)
    }

    /// The misfit of a dense tensor.
    pub fn misfit(&self, tensor: &ArrayRefD<f64>) -> Result<Misfit<ArrayD<f64>>> {
        let local = self.operator.misfit(tensor, &self.measurements)?;
        Error::check_shape("the operator's adjoint", local.gradient.shape(), self.shape())?;
        Ok(Misfit::new(self.sum_value(local.squared_residual)?, self.sum_array(local.gradient)?))
    }

    /// The misfit of a Tucker model.
    pub fn misfit_tucker(&self, model: &Tucker) -> Result<Misfit<Tucker>> {
        let local = self.operator.misfit_tucker(model, &self.measurements)?;
        let (core, factors) = local.gradient.into_parts();
        Ok(Misfit::new(
            self.sum_value(local.squared_residual)?,
            Tucker::new(self.sum_array(core)?, self.sum_factors(factors)?)?,
        ))
    }

    /// The misfit of a CP model.
    pub fn misfit_cp(&self, model: &Cp) -> Result<Misfit<Cp>> {
        let local = self.operator.misfit_cp(model, &self.measurements)?;
        let (weights, factors) = local.gradient.into_parts();
        Ok(Misfit::new(
            self.sum_value(local.squared_residual)?,
            Cp::new(self.sum_array(weights)?, self.sum_factors(factors)?)?,
        ))
    }

    /// The misfit of a tubal model.
    pub fn misfit_tubal(&self, model: &Tubal) -> Result<Misfit<Tubal>> {
        let local = self.operator.misfit_tubal(model, &self.measurements)?;
        let (left, right) = local.gradient.into_parts();
        Ok(Misfit::new(
            self.sum_value(local.squared_residual)?,
            Tubal::new(self.sum_array(left)?, self.sum_array(right)?)?,
        ))
    }

    /// The spectral start `c · H_r(A* y)` with orthonormal factors. The factor c is fitted to the
    /// measurements, so the operator may have any scale.
    pub fn spectral_start(&self, ranks: &[usize], seed: u64) -> Result<Tucker> {
        let mut start = self.operator.spectral_tucker(&self.measurements, ranks, seed, self)?;
        start.scale(self.fitted_scale(&start)?);
        Ok(start)
    }

    /// The spectral start for what `model` leaves unexplained.
    pub fn spectral_correction(&self, model: &Tucker, ranks: &[usize], seed: u64) -> Result<Tucker> {
        let predicted = self.operator.apply_tucker(model)?;
        check_measurements(self.operator(), &predicted)?;
        let mut correction =
            self.operator.spectral_tucker(&(&self.measurements - predicted), ranks, seed, self)?;
        correction.scale(self.fitted_scale(&correction)?);
        Ok(correction)
    }

    /// For x the projection of `A* y` on some subspace, `⟨A x, y⟩` is `‖x‖²`, the squared norm of its core.
    fn fitted_scale(&self, projection: &Tucker) -> Result<f64> {
        let energy = self.energy_tucker(projection)?;
        Ok(if energy > 0.0 { norm(projection.core()).powi(2) / energy } else { 0.0 })
    }

    /// The problem that has only the given measurements of this process, whose indices are ascending.
    pub fn select(&self, rows: &[usize]) -> Result<Problem<dyn Operator + '_>> {
        Problem::from_boxed(
            self.operator.select(rows)?,
            self.measurements.select(Axis(0), rows),
            self.peers.clone(),
        )
    }

    /// Splits the measurements at random into `count` mini-batches of nearly equal size.
    pub fn batches(&self, count: usize, seed: u64) -> Result<Vec<Problem<dyn Operator + '_>>> {
        if count == 0 || count > self.total_count {
            return Err(Error::invalid(
                "the number of batches",
                count,
                format!("it must be between 1 and {}", self.total_count),
            ));
        }
        Stream::new(seed, "batches")
            .partition(self.measurements.len(), count)
            .iter()
            .map(|rows| self.select(rows))
            .collect()
    }
}

/// The one seam for sums over measurements. On one machine it does nothing.
impl<O: Operator + ?Sized> AllReduce for Problem<O> {
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        self.peers.as_ref().map_or(Ok(()), |peers| peers.sum(values))
    }

    fn rank_and_size(&self) -> Option<(usize, usize)> {
        self.peers.as_ref()?.rank_and_size()
    }
}

impl<O: Operator + ?Sized> std::fmt::Debug for Problem<O> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Problem")
            .field("shape", &self.shape())
            .field("measurements", &self.total_count)
            .finish_non_exhaustive()
    }
}
