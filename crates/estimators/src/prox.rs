//! Proximal operators.

use std::fmt::Debug;

use ndarray::{ArrayRef1, ArrayRef2};

use crate::Result;
use crate::error::check_positive;

/// The proximal operator of a penalty or constraint h.
pub trait Prox: Debug + Send + Sync {
    /// Replaces `point` by the x that minimizes `step · h(x) + ½‖x − point‖²`.
    fn apply(&self, point: &mut ArrayRef1<f64>, step: f64);

    /// Applies the operator to each column of a matrix.
    fn apply_to_columns(&self, matrix: &mut ArrayRef2<f64>, step: f64) {
        matrix.columns_mut().into_iter().for_each(|mut column| self.apply(&mut column, step));
    }
}

/// Implements [`Prox`] from the type's `shrink`, which treats each entry by itself.
macro_rules! entrywise {
    ($($name:ty),*) => {$(
        impl Prox for $name {
            fn apply(&self, point: &mut ArrayRef1<f64>, step: f64) {
                point.mapv_inplace(|value| self.shrink(value, step));
            }

            fn apply_to_columns(&self, matrix: &mut ArrayRef2<f64>, step: f64) {
                match matrix.as_slice_memory_order_mut() {
                    Some(values) => pulp::Arch::new().dispatch(
                        #[inline(always)]
                        || values.iter_mut().for_each(|value| *value = self.shrink(*value, step)),
                    ),
                    None => matrix.mapv_inplace(|value| self.shrink(value, step)),
                }
            }
        }
    )*};
}

entrywise!(Unconstrained, NonNegative, Ridge, L1);

/// No penalty: the point stays as it is.
#[derive(Clone, Copy, Debug)]
pub struct Unconstrained;

impl Unconstrained {
    fn shrink(&self, value: f64, _step: f64) -> f64 {
        value
    }
}

/// The constraint x ≥ 0.
#[derive(Clone, Copy, Debug)]
pub struct NonNegative;

impl NonNegative {
    fn shrink(&self, value: f64, _step: f64) -> f64 {
        // `max` would turn NaN into zero, and so hide a divergence.
        if value < 0.0 { 0.0 } else { value }
    }
}

/// The penalty `½ weight ‖x‖²`.
#[derive(Clone, Copy, Debug)]
pub struct Ridge(f64);

impl Ridge {
    /// The weight must be above zero.
    pub fn new(weight: f64) -> Result<Self> {
        check_positive("the ridge weight", weight).map(Self)
    }

    fn shrink(&self, value: f64, step: f64) -> f64 {
        value / (1.0 + step * self.0)
    }
}

/// The penalty `weight ‖x‖₁`.
#[derive(Clone, Copy, Debug)]
pub struct L1(f64);

impl L1 {
    /// The weight must be above zero.
    pub fn new(weight: f64) -> Result<Self> {
        check_positive("the L1 weight", weight).map(Self)
    }

    fn shrink(&self, value: f64, step: f64) -> f64 {
        NonNegative.shrink(value.abs() - step * self.0, step).copysign(value)
    }
}

/// The constraint that x ≥ 0 and that its entries add up to a given total.
#[derive(Clone, Copy, Debug)]
pub struct Simplex(f64);

impl Simplex {
    /// The total must be above zero.
    pub fn new(total: f64) -> Result<Self> {
        check_positive("the simplex's total", total).map(Self)
    }
}

impl Prox for Simplex {
    /// Michelot's method: raise a threshold until the entries above it no longer change. It needs no sort.
    fn apply(&self, point: &mut ArrayRef1<f64>, step: f64) {
        let (mut threshold, mut kept) = (f64::NEG_INFINITY, usize::MAX);
        loop {
            let (sum, count) = point
                .iter()
                .filter(|&&value| value > threshold)
                .fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
            if count >= kept || count == 0 {
                break;
            }
            (threshold, kept) = ((sum - self.0) / count as f64, count);
        }
        point.mapv_inplace(|value| NonNegative.shrink(value - threshold, step));
    }
}
