//! How many measurements RGrad needs.

use anyhow::Result;
use ndarray::{Array1, Array2, ArrayD};
use rayon::prelude::*;
use retensor::Factored;
use retensor::sensing::{Dense, Fourier, IsometryBound, Operator, Problem};
use retensor::solver_core::Driver;
use retensor::tucker_solvers::Riemannian;
use tensor_core::linalg::norm;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};
use tensor_core::{Truncate, TuckerRank};
use tensor_plot::{Figure, HeatMap, Line, LineChart, Panel};

use super::findings::Lab;
use super::rules::exponent_below;
use super::trace::{each, listed, mean};

const SUCCESS: f64 = 1e-3;
const NOISE: f64 = 1e-4;
const MAX_ITERATIONS: usize = 1000;
/// An onset is found to within this factor.
const RESOLUTION: f64 = 1.03;
/// Midway between the claimed exponent and the 1.5 of the methods that the paper sets out to beat.
pub const GAUSSIAN_LIMIT: f64 = 1.25;
/// Midway between the claimed exponent and that of n², which is about 1.2 at these sizes.
pub const FOURIER_LIMIT: f64 = 1.1;

pub fn fourier_law(side: f64) -> f64 {
    side * side.ln().powi(2)
}

/// The least level from 0 to `top` that succeeds, by doubling strides from a guess and then bisection.
fn least_level(guess: i32, top: i32, succeeds: impl Fn(i32) -> Result<bool>) -> Result<Option<i32>> {
    let (mut failing, mut succeeding, mut level, mut stride) = (-1, top + 1, guess.clamp(0, top), 1);
    while succeeding - failing > 1 {
        let middle = if succeeds(level)? {
            succeeding = level;
            failing.midpoint(succeeding).max(level - stride)
        } else {
            failing = level;
            failing.midpoint(succeeding).min(level + stride)
        };
        (level, stride) = (middle.max(failing + 1), 2 * stride);
    }
    Ok((succeeding <= top).then_some(succeeding))
}

/// Cubes of one multilinear rank, and a way to measure them. A Fourier measurement is one complex coefficient.
#[derive(Clone, Copy)]
struct Study {
    fourier: bool,
    noise: f64,
    rank: usize,
    trials: u64,
}

impl Study {
    /// The measurements that hold as many real numbers as the tensor has degrees of freedom.
    fn least_possible(self, side: usize) -> f64 {
        TuckerRank::new(&[self.rank; 3]).degrees_of_freedom(&[side; 3]) as f64
            / if self.fourier { 2.0 } else { 1.0 }
    }

    fn succeeds(self, side: usize, count: usize, seed: u64) -> Result<bool> {
        let shape = [side; 3];
        let truth = random::tucker(&shape, &[self.rank; 3], seed)?.to_dense()?;
        let estimate = if self.fourier {
            self.solve(Fourier::random(&shape, count, seed)?, &truth, seed)
        } else {
            self.solve(Dense::gaussian(&shape, count, seed)?, &truth, seed)
        };
        Ok(relative_error(&estimate?, &truth)? <= SUCCESS)
    }

    fn solve(self, operator: impl Operator, truth: &ArrayD<f64>, seed: u64) -> Result<ArrayD<f64>> {
        let clean = operator.apply(truth)?;
        let noise = Stream::new(seed, "noise").gaussian(clean.len());
        let problem = Problem::new(operator, self.noise * norm(&clean) / norm(&noise) * noise + clean)?;
        let driver = Driver::new().tolerance(2e-5).min_improvement(3e-3).max_iterations(MAX_ITERATIONS);
        Ok(driver.solve(&Riemannian::rgrad(&[self.rank; 3]).staged(false), &problem)?.model.to_dense()?)
    }

    /// The least number of measurements that recovers one trial's tensor; infinite if n³ do not.
    fn onset(self, side: usize, seed: u64, guess: f64) -> Result<f64> {
        let floor = self.least_possible(side);
        let level = |count: f64| (count / floor).log(RESOLUTION);
        let count = |level: i32| (floor * RESOLUTION.powi(level)).round();
        let (guess, top) = (level(guess).round() as i32, level(side.pow(3) as f64) as i32);
        let least = least_level(guess, top, |level| self.succeeds(side, count(level) as usize, seed))?;
        Ok(least.map_or(f64::INFINITY, count))
    }

    /// Each trial's onset at one size.
    fn onsets(self, lab: &mut Lab, side: usize, guess: impl Fn(usize) -> f64 + Sync) -> Result<Vec<f64>> {
        let trials = (0..self.trials as usize).into_par_iter().with_max_len(1);
        let onsets =
            trials.map(|trial| self.onset(side, trial as u64, guess(trial))).collect::<Result<Vec<_>>>()?;
        for (trial, onset) in onsets.iter().enumerate() {
            lab.row(format!("{},{side},{},{trial},{onset}", self.noise, self.rank));
        }
        Ok(onsets)
    }

    /// The onsets at each size. The search at one starts from the last one's multiple of the degrees of freedom.
    fn sweep(self, lab: &mut Lab, sides: &[usize]) -> Result<Vec<Vec<f64>>> {
        let mut multiple = 1.3;
        let at = |&side: &usize| {
            let onsets = self.onsets(lab, side, |_| multiple * self.least_possible(side))?;
            multiple = mean(&onsets) / self.least_possible(side);
            Ok(onsets)
        };
        sides.iter().map(at).collect()
    }

    fn title(self, subject: &str) -> String {
        format!("{subject}, {}", if self.noise > 0.0 { "noisy" } else { "exact" })
    }

    fn curves(self, lab: &mut Lab, side: usize, ranks: [usize; 4]) -> Result<Panel> {
        let mut onsets = Vec::new();
        for rank in ranks {
            onsets.extend(Self { rank, ..self }.sweep(lab, &[side])?);
        }
        let counts = Array1::linspace(0.0, top_of(&onsets), 200);
        let line = |(rank, onsets): (usize, &Vec<f64>)| {
            Line::new(counts.iter().map(|&count| (count / side.pow(3) as f64, share(onsets, count))))
                .label(format!("rank {rank}"))
        };
        let chart = LineChart::new(self.title(&format!("n = {side}")), "m / n³", "share recovered");
        Ok(chart.lines(ranks.into_iter().zip(&onsets).map(line)).into())
    }

    /// Judges how the onsets grow with `law` of the size, and draws the phase diagram.
    fn judge(
        self,
        lab: &mut Lab,
        claim: &str,
        (law, limit): (fn(f64) -> f64, f64),
        sides: &[usize],
        onsets: &[Vec<f64>],
    ) -> Panel {
        let sizes = each(sides, |&side| side as f64);
        let points =
            sizes.iter().zip(onsets).flat_map(|(&size, onsets)| each(onsets, |&onset| (law(size), onset)));
        lab.claim(&self.title(claim), exponent_below(limit, &points.collect::<Vec<_>>()));
        lab.note(format!(
            "{}: the mean onset is {}, which is {} times the degrees of freedom",
            self.title(&format!("n = {sides:?}")),
            listed(each(onsets, |onsets| mean(onsets)), 0),
            listed(
                sides.iter().zip(onsets).map(|(&side, onsets)| mean(onsets) / self.least_possible(side)),
                2
            )
        ));
        let counts = Array1::linspace(0.8 * self.least_possible(sides[0]), top_of(onsets), 80).to_vec();
        let shares = Array2::from_shape_fn((sides.len(), counts.len()), |(side, count)| {
            share(&onsets[side], counts[count])
        });
        let title = self.title(&format!("Rank {}: recovered (yellow), unknowns (dashed)", self.rank));
        let unknowns = each(sides, |&side| (side as f64, self.least_possible(side)));
        HeatMap::new(title, ("n", &sizes), ("m", &counts), shares).curve(unknowns).into()
    }
}

fn share(onsets: &[f64], count: f64) -> f64 {
    onsets.iter().filter(|&&onset| onset <= count).count() as f64 / onsets.len() as f64
}

fn top_of(onsets: &[Vec<f64>]) -> f64 {
    1.1 * onsets.iter().flatten().copied().filter(|onset| onset.is_finite()).fold(1.0, f64::max)
}

fn begin(lab: &mut Lab) {
    lab.row("noise,n,rank,trial,least_m");
    lab.differs("each trial's least m is found by a search, to 3%, and more are taken to succeed; the paper has a grid");
    lab.differs(
        "sizes, the curves' ranks and the limit of 1,000 iterations are ours, as its text gives none",
    );
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    const CLAIM: &str = "the least m grows linearly in n (m = a + b nᵖ with p < 1.25)";
    begin(lab);
    let (reduced, full) = (vec![8, 10, 13, 17, 22], vec![8, 10, 13, 17, 22, 26]);
    let sides = lab
        .costly("sizes", reduced, full, |sides| sides.iter().map(|&side: &usize| side.pow(4) as f64).sum());
    let exact = Study { fourier: false, noise: 0.0, rank: 7, trials: lab.trials(4, 20) };
    let (noisy, onsets) = (Study { noise: NOISE, ..exact }, exact.sweep(lab, &sides)?);
    let with_noise =
        sides.iter().zip(&onsets).map(|(&side, onsets)| noisy.onsets(lab, side, |trial| onsets[trial]));
    let with_noise = with_noise.collect::<Result<Vec<_>>>()?;
    let mut figure = Figure::new(2, (560, 380));
    for (study, onsets) in [(exact, &onsets), (noisy, &with_noise)] {
        let map = study.judge(lab, CLAIM, (|side| side, GAUSSIAN_LIMIT), &sides, onsets);
        figure = figure.panel(study.curves(lab, 10, [2, 3, 5, 7])?).panel(map);
    }
    let operator = Dense::gaussian(&[sides[1]; 3], mean(&onsets[1]) as usize, 0)?;
    let bound = IsometryBound::search(&operator, &TuckerRank::new(&[exact.rank; 3]), 0)?.constant_at_least();
    lab.note(format!(
        "at the onset for n = {}, the isometry constant at rank 7 is at least {bound:.1}",
        sides[1]
    ));
    lab.figure("", figure);
    Ok(())
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    const CLAIM: &str = "the least m grows no faster than n log² n (m = a + b (n ln² n)ᵖ with p < 1.1)";
    begin(lab);
    let (side, ranks) =
        lab.setting("the size and ranks of the curves", (20, [2, 5, 8, 11]), (50, [5, 15, 25, 35]));
    let (rank, sides) = lab.costly(
        "the rank and sizes of the phase diagram",
        (8, vec![12, 17, 24, 34, 48, 64]),
        (35, (40..=100).step_by(10).collect()),
        // A transform of the tensor, and an HOSVD of a core of twice the rank.
        |(rank, sides): &(usize, Vec<usize>)| {
            sides.iter().map(|side| (side.pow(3) + rank.pow(4) / 4) as f64).sum()
        },
    );
    let study = Study { fourier: true, noise: 0.0, rank, trials: lab.trials(4, 20) };
    let onsets = study.sweep(lab, &sides)?;
    let map = study.judge(lab, CLAIM, (fourier_law, FOURIER_LIMIT), &sides, &onsets);
    let figure = Figure::new(2, (560, 380)).panel(study.curves(lab, side, ranks)?).panel(map);
    lab.figure("", figure);
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_search_finds_every_threshold_from_every_guess() {
        for (threshold, guess) in (0..=21).flat_map(|threshold| (-2..24).map(move |guess| (threshold, guess)))
        {
            let found = super::least_level(guess, 20, |level| Ok(level >= threshold)).unwrap();
            assert_eq!(found, (threshold <= 20).then_some(threshold));
        }
    }
}
