//! The coordinates in which the loop works, and the data step in them.

use ndarray::{Array1, Array2, ArrayD, Zip, s};
use operators::{ConjugateGradients, Map};
use tensor_core::{Contiguous, Result};

use super::measured::{Measured, flat};
use crate::spectral::{mixed, mixing, principal_axes};

/// The most spectra that span a cube.
const SPECTRA: usize = 10;
/// A spectrum's weight is this power of its share of the strongest one's power, after [`WEAKEST`] is added to that share.
const WEIGHT_POWER: f64 = 0.225;
const WEAKEST: f64 = 5e-5;
/// What lies outside the spectra acts as noise with this share of a row's energy.
const LEFT_OUT: f32 = 0.015;
/// The data step ends when it has left this share of the residual: in the start, and in the loop, where momentum
/// makes up for the rest.
const TOLERANCES: [f64; 2] = [0.1, 0.2];
const STEPS: usize = 10;
/// Where the rows are orthogonal but for the weights of the spectra, a few steps do as well as more.
const SPECTRAL_STEPS: usize = 5;
/// The energy that a mask of 0 and 1 has in the mean of its frames, over the rest; and the least multiple of that ratio which is heeded.
const EVEN_ODDS: f32 = 1.2;
const LEAST_KEPT: f32 = 0.01;

/// The tensor's own entries, or a cube's weighted spectral coefficients.
///
/// Weak spectra get small weights. The prior, which treats all coefficients alike, then shrinks them less, and the data
/// step moves them less.
#[derive(Clone)]
pub(super) struct Space<'a> {
    /// From the coordinates to the measurements.
    operator: Map<'a, f32>,
    energies: Array1<f32>,
    mean_energy: f32,
    /// The matrices that take the last mode from coordinates to bands, and back.
    basis: Option<[Array2<f64>; 2]>,
    /// Those of conjugate gradients, or none if the rows are orthogonal.
    steps: Option<usize>,
    tolerance: f64,
    least_damping: f32,
    /// The frames of a snapshot, and the share of their mean that is taken out of a correction.
    balance: Option<(usize, f32)>,
}

/// The measurements that a data step moves onto.
#[derive(Clone, Copy)]
pub(super) struct Targets<'a> {
    /// NaN where a row takes no part.
    pub(super) values: &'a Array1<f32>,
    pub(super) saturated: &'a [usize],
}

impl<'a> Space<'a> {
    pub(super) fn of_entries(problem: &Measured<'a>) -> Self {
        let steps = (!problem.is_orthogonal).then_some(STEPS);
        Self {
            operator: problem.operator.clone(),
            energies: problem.energies.clone(),
            mean_energy: mean(&problem.energies),
            basis: None,
            steps,
            least_damping: 0.0,
            balance: None,
            tolerance: TOLERANCES[1],
        }
    }

    /// For a cube whose bands have these second moments.
    pub(super) fn of_spectra(problem: &Measured<'a>, moments: &Array2<f64>) -> Result<Self> {
        let ((powers, axes), bands) = (principal_axes(moments)?, moments.nrows());
        let count = bands.min(SPECTRA);
        let weights = powers
            .slice(s![..count])
            .mapv(|power| (power / powers[0].max(f64::MIN_POSITIVE) + WEAKEST).powf(WEIGHT_POWER));
        let axes = axes.slice(s![.., ..count]);
        let [lift, lower] = [&axes * &weights, (&axes / &weights).reversed_axes()];
        let operator =
            mixing(&[problem.shape()[0], problem.shape()[1], count], &lift)?.then(&problem.operator)?;
        let variances = lift.map_axis(ndarray::Axis(1), |band| band.dot(&band) as f32);
        let energies = if problem.is_orthogonal {
            let weighted = problem.operator.adjoint(&Array1::ones(problem.energies.len()))? * &variances;
            flat(problem.operator.apply(&weighted))?.mapv(f32::abs)
        } else {
            &problem.energies * variances.mean().unwrap_or(0.0)
        };
        let least_damping = if count < bands { LEFT_OUT * mean(&energies) } else { 0.0 };
        let steps = Some(if problem.is_orthogonal { SPECTRAL_STEPS } else { STEPS });
        Ok(Self {
            operator,
            mean_energy: mean(&energies),
            energies,
            basis: Some([lift, lower]),
            steps,
            least_damping,
            balance: None,
            tolerance: TOLERANCES[1],
        })
    }

    /// The entries, in a metric under which the data step of a snapshot changes the mean of its frames less.
    ///
    /// A mask of low contrast sees little but that mean, so a plain step takes very long to find the motion. At full
    /// `strength` this goes half the way, in ratio, to the balance of a mask of 0 and 1. None if there is nothing to balance.
    pub(super) fn balanced(problem: &Measured<'a>, strength: f32) -> Option<Self> {
        let frames = problem.exposure?;
        let of_mean = problem.ones.pow2() / frames as f32;
        let share = of_mean.sum() / problem.energies.sum();
        let taken = strength * (1.0 - (EVEN_ODDS * (1.0 - share) / share).max(LEAST_KEPT).sqrt());
        (taken > 0.0).then(|| {
            let energies = Zip::from(&problem.energies)
                .and(&of_mean)
                .map_collect(|&energy, of_mean| if energy > 0.0 { energy - taken * of_mean } else { 0.0 });
            Self { energies, balance: Some((frames, taken)), ..Self::of_entries(problem) }
        })
    }

    /// The same for the smooth start, which also measures the noise and so must be nearly linear in the data.
    pub(super) fn for_start(&self) -> Self {
        let steps = self.steps.map(|steps| if steps == SPECTRAL_STEPS { steps.div_ceil(2) } else { steps });
        Self { steps, tolerance: TOLERANCES[0], ..self.clone() }
    }

    pub(super) fn zeros(&self) -> ArrayD<f32> {
        ArrayD::zeros(self.operator.input_shape())
    }

    pub(super) fn mean_energy(&self) -> f32 {
        self.mean_energy
    }

    /// The tensor that has these coordinates.
    pub(super) fn lift(&self, coordinates: &ArrayD<f32>) -> Result<ArrayD<f32>> {
        self.basis.as_ref().map_or_else(|| Ok(coordinates.clone()), |[lift, _]| mixed(coordinates, lift))
    }

    pub(super) fn lower(&self, tensor: ArrayD<f32>) -> Result<ArrayD<f32>> {
        match &self.basis {
            Some([_, lower]) => mixed(&tensor, lower),
            None => Ok(tensor),
        }
    }

    /// The same tensor's coordinates in the `next` space.
    pub(super) fn carry(&self, coordinates: &mut ArrayD<f32>, next: &Self) -> Result<()> {
        if let (Some([lift, _]), Some([_, lower])) = (&self.basis, &next.basis) {
            *coordinates = mixed(coordinates, &lower.dot(lift))?;
        }
        Ok(())
    }

    /// The targets less the tensor's measurements. It is NaN where a row takes no part, or its bound is met.
    pub(super) fn residual(&self, coordinates: &ArrayD<f32>, targets: Targets<'_>) -> Result<Array1<f32>> {
        let mut residual = targets.values - flat(self.operator.apply(coordinates))?;
        for &row in targets.saturated {
            residual[row] = if residual[row] > 0.0 { residual[row] } else { f32::NAN };
        }
        Ok(residual)
    }

    /// `A* (A A* + damping)⁻¹ residual`: without damping, the least change that removes the residual.
    pub(super) fn correction(&self, residual: &Array1<f32>, damping: f32) -> Result<ArrayD<f32>> {
        let (residual, inverses, damping) = self.weigh(residual, damping);
        let Some(steps) = self.steps else {
            let mut correction = self.operator.adjoint(&(residual * inverses))?;
            if let Some((frames, taken)) = self.balance {
                for run in correction.as_slice_mut().contiguous()?.chunks_exact_mut(frames) {
                    let part = taken * run.iter().sum::<f32>() / frames as f32;
                    run.iter_mut().for_each(|value| *value -= part);
                }
            }
            return Ok(correction);
        };
        let product = |direction: &[f32]| {
            let direction = ndarray::aview1(direction);
            let mut image = flat(self.operator.apply(&self.operator.adjoint(&direction)?))?;
            image.scaled_add(damping, &direction);
            Ok(image.into_raw_vec_and_offset().0)
        };
        // Rows whose inverse is zero stay out of every direction.
        let precondition =
            |values: &[f32]| values.iter().zip(&inverses).map(|(value, inverse)| value * inverse).collect();
        let solution =
            ConjugateGradients::new(steps, self.tolerance).solve(residual.to_vec(), product, precondition)?;
        self.operator.adjoint(&Array1::from(solution))
    }

    /// The same as if the rows were orthogonal. Unlike a few steps of conjugate gradients, it is linear.
    pub(super) fn back_projection(&self, residual: &Array1<f32>) -> Result<ArrayD<f32>> {
        let (residual, inverses, _) = self.weigh(residual, 0.0);
        self.operator.adjoint(&(residual * inverses))
    }

    /// The residual and the inverse of the damped diagonal, both zero where a row takes no part; and the damping.
    fn weigh(&self, residual: &Array1<f32>, damping: f32) -> (Array1<f32>, Array1<f32>, f32) {
        let damping = damping + self.least_damping;
        let inverse = |value: &f32, &energy: &f32| {
            if value.is_nan() || energy == 0.0 { 0.0 } else { (energy + damping).recip() }
        };
        (
            residual.mapv(|value| if value.is_nan() { 0.0 } else { value }),
            Zip::from(residual).and(&self.energies).map_collect(inverse),
            damping,
        )
    }
}

/// Of the rows that measure something.
fn mean(energies: &Array1<f32>) -> f32 {
    rms(&energies.mapv(|energy| if energy > 0.0 { energy.sqrt() } else { f32::NAN })).powi(2)
}

/// The root mean square of the values that are not NaN.
pub(super) fn rms<'a>(values: impl IntoIterator<Item = &'a f32>) -> f32 {
    let (sum, count) = values
        .into_iter()
        .filter(|value| !value.is_nan())
        .fold((0.0, 0_usize), |(sum, count), &value| (sum + f64::from(value).powi(2), count + 1));
    (sum / count.max(1) as f64).sqrt() as f32
}
