//! Each of the paper's methods at its best: every setting, and the iteration at which to stop, is chosen on the truth.

use std::collections::BTreeMap;

use anyhow::Result;
use ndarray::{Array3, ArrayView3, Zip};
use retensor::operators::Complex64;

use super::alternation::{Alternation, Samples, Setting};
use super::cases::Case;
use crate::reproduce::local::Method;

const RANKS: [usize; 8] = [1, 2, 3, 4, 5, 6, 8, 12];
/// The first is the paper's exact V step, but for frames with fewer samples in a slice than the rank.
const DAMPINGS: [f64; 7] = [1e-9, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1];
const STEPS: [f64; 5] = [0.5, 1.0, 1.5, 1.9, 2.7];

/// Places among the two modes for the tubes, the two starts, the ranks, the dampings and the steps.
type Choice = [usize; 5];
const OPTIONS: Choice = [2, 2, RANKS.len(), DAMPINGS.len(), STEPS.len()];
const FIRST: Choice = [0, 1, 1, 3, 3];

/// A run ends when its best iterate is this old, and older than half of the run.
const PATIENCE: usize = 30;

/// The best iterate of one run.
pub struct Fit {
    pub setting: Setting,
    pub tube_mode: usize,
    pub iteration: usize,
    pub error: f64,
    /// Laid out as the series, with the measured samples put back.
    pub kspace: Array3<Complex64>,
}

pub struct Tuned {
    pub best: Fit,
    /// The least error of any run with the paper's exact V step.
    pub undamped_error: f64,
}

impl Case {
    /// Settings are compared after `iterations[0]`, and the best one and its higher ranks after `iterations[1]`.
    pub fn tuned(&self, method: Method, iterations: [usize; 2]) -> Result<Tuned> {
        let mut errors = BTreeMap::new();
        let mut best = |first: Choice, knobs: &[usize]| {
            // LRcCS has no tubes.
            let knobs = &knobs[usize::from(method == Method::Lrccs)..];
            let choice = descend(first, knobs, |choice| {
                if let Some(&error) = errors.get(&choice) {
                    return Ok(error);
                }
                Ok(*errors.entry(choice).or_insert(self.run(method, choice, iterations[0])?.error))
            })?;
            anyhow::Ok((choice, self.run(method, choice, iterations[1])?))
        };
        let (mut choice, mut damped) = best(FIRST, &[0, 1, 2, 3, 4])?;
        let [tube_mode, start, rank, _, step] = choice;
        // A higher rank converges more slowly, so short runs understate it.
        for higher in rank + 1..RANKS.len() {
            choice[2] = higher;
            let fit = self.run(method, choice, iterations[1])?;
            if fit.error >= damped.error {
                break;
            }
            damped = fit;
        }
        let undamped = if damped.setting.damping > DAMPINGS[0] {
            Some(best([tube_mode, start, rank, 0, step], &[0, 1, 2, 4])?.1)
        } else {
            None
        };
        let undamped_error = undamped.as_ref().unwrap_or(&damped).error;
        Ok(Tuned { best: undamped.filter(|own| own.error < damped.error).unwrap_or(damped), undamped_error })
    }

    fn run(
        &self,
        method: Method,
        [tube_mode, start, rank, damping, step]: Choice,
        iterations: usize,
    ) -> Result<Fit> {
        let (rows, columns, frames) = self.kspace.dim();
        let setting = Setting {
            is_scaled: method == Method::Scaled,
            rank: RANKS[rank].min(frames).min(rows).min(columns),
            step: STEPS[step],
            damping: DAMPINGS[damping],
            is_start_spectral: start == 1,
        };
        let modes = if method == Method::Lrccs { [2, 0, 1] } else { [tube_mode, 2, 1 - tube_mode] };
        let turned = modes.map(|mode| self.kspace.shape()[mode]);
        let shape = if method == Method::Lrccs { [1, frames, rows * columns] } else { turned };
        let (truth, mask) =
            (arranged(self.kspace.view(), modes, shape)?, arranged(self.mask.view(), modes, shape)?);
        let (samples, energy) =
            (Samples::new(truth.view(), mask.view()), truth.iter().map(Complex64::norm_sqr).sum::<f64>());
        let (mut run, mut best) =
            (Alternation::start(&samples, setting)?, (0, f64::INFINITY, Array3::zeros(shape)));
        for iteration in 0..=iterations {
            // The error costs more than a step.
            if iteration < 5 || iteration % 10 == 0 {
                let (mut model, mut gap) = (run.model()?, 0.0);
                Zip::from(&mut model).and(&truth).and(&mask).for_each(|value, &truth, &is_measured| {
                    *value = if is_measured { truth } else { *value };
                    gap += (*value - truth).norm_sqr();
                });
                let error = (gap / energy).sqrt();
                if error < best.1 * (1.0 - 1e-4) {
                    best = (iteration, error, model);
                }
            }
            if iteration >= best.0 + PATIENCE.max(best.0) {
                break;
            }
            run.step()?;
        }
        let mut kspace = Array3::zeros(self.kspace.dim());
        kspace.view_mut().permuted_axes(modes).assign(&best.2.into_shape_with_order(turned)?);
        Ok(Fit { setting, tube_mode, iteration: best.0, error: best.1, kspace })
    }
}

fn arranged<T: Clone>(values: ArrayView3<'_, T>, modes: [usize; 3], shape: [usize; 3]) -> Result<Array3<T>> {
    Ok(values.permuted_axes(modes).as_standard_layout().into_owned().into_shape_with_order(shape)?)
}

/// Moves one of `knobs` by one place at a time, for as long as that lowers the error.
fn descend(
    mut choice: Choice,
    knobs: &[usize],
    mut error: impl FnMut(Choice) -> Result<f64>,
) -> Result<Choice> {
    loop {
        let before = choice;
        for (&knob, direction) in knobs.iter().flat_map(|knob| [(knob, -1), (knob, 1)]) {
            while let Some(place) =
                choice[knob].checked_add_signed(direction).filter(|&place| place < OPTIONS[knob])
            {
                let mut next = choice;
                next[knob] = place;
                if error(next)? >= error(choice)? {
                    break;
                }
                choice = next;
            }
        }
        if choice == before {
            return Ok(choice);
        }
    }
}
