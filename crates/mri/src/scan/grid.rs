//! Cartesian sampling.

use ndarray::{ArrayViewD, Axis};
use tensor_core::random::hashed;
use tensor_core::{Contiguous, Error, Result};

use crate::modes::{Modes, Named, Role};
use crate::sampling::Points;

/// A simulation without a mask samples one column in so many, and always this share at the centre.
const ACCELERATION: usize = 4;
const CENTRE: f64 = 0.06;
/// The others are drawn with a Gaussian density of this deviation, as a share of the width.
const SPREAD: f64 = 0.2;

pub(super) struct Grid<'a> {
    /// Those of k-space, without the coils.
    modes: Modes,
    shape: Vec<usize>,
    mask: Option<ArrayViewD<'a, bool>>,
    /// That of a simulation.
    seed: Option<u64>,
}

impl<'a> Grid<'a> {
    pub(super) fn new(mask: Option<&'a Named<bool>>, kspace: &Modes, seed: Option<u64>) -> Result<Self> {
        let modes = kspace.without(&[Role::Coil]);
        let aligned = |Named { values, names }: &'a Named<bool>| {
            let mut lines = modes.only(Role::Place).names().into_iter().rev().filter(|_| names.is_empty());
            let of_first_coil = || {
                let coil = kspace.in_working_order().0.iter().position(|mode| mode.role == Role::Coil)?;
                Some(kspace.align_any(values.view(), names)?.index_axis_move(Axis(coil), 0))
            };
            (modes.align_any(values.view(), names).or_else(of_first_coil))
                .or_else(|| lines.find_map(|name| modes.align(values.view(), &[name])))
                .ok_or_else(|| {
                    Error::invalid(
                        "the mask's shape",
                        format!("{:?}", values.shape()),
                        format!("k-space has {kspace}; the mask needs the same, and may lack the coils, frames and slices"),
                    )
                })
        };
        Ok(Self { mask: mask.map(aligned).transpose()?, shape: modes.only(Role::Place).shape(), modes, seed })
    }

    /// The places, in C order, that this slice and frame may have.
    pub(super) fn sampled(&self, at: [usize; 2]) -> Result<Vec<usize>> {
        let all = 0..self.shape.iter().product();
        Ok(match (&self.mask, self.seed) {
            (Some(mask), _) => {
                let mask = self.modes.part(mask.clone(), at);
                let mask = mask.broadcast(&self.shape[..]).contiguous()?.as_standard_layout().into_owned();
                all.zip(mask.as_slice().contiguous()?)
                    .filter_map(|(place, is_set)| is_set.then_some(place))
                    .collect()
            }
            (None, Some(seed)) => {
                let columns = drawn_columns(self.shape[self.shape.len() - 1], seed, at);
                all.filter(|place| columns[place % columns.len()]).collect()
            }
            (None, None) => all.collect(),
        })
    }

    pub(super) fn points(&self, places: &[usize]) -> Points {
        Points::on_grid(&self.shape, places)
    }
}

/// Weighted sampling without replacement: the columns whose exponential waiting times end first.
fn drawn_columns(width: usize, seed: u64, [slice, frame]: [usize; 2]) -> Vec<bool> {
    let wait = |column: usize| {
        let distance = column.abs_diff(width / 2) as f64 / width as f64;
        let draw = -(1.0 - hashed(seed as usize, [slice, frame, column])).ln();
        if distance <= CENTRE / 2.0 { 0.0 } else { draw * (0.5 * (distance / SPREAD).powi(2)).exp() }
    };
    let mut waits: Vec<f64> = (0..width).map(wait).collect();
    let last = *waits.select_nth_unstable_by(width.div_ceil(ACCELERATION) - 1, f64::total_cmp).1;
    (0..width).map(|column| wait(column) <= last).collect()
}
