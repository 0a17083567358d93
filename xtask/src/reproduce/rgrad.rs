//! How many measurements RGrad needs.

use anyhow::Result;
use ndarray::{Array1, Array2};
use rayon::prelude::*;
use retensor::Factored;
use retensor::sensing::{Dense, Fourier, Operator, Problem};
use retensor::solver_core::Driver;
use retensor::tucker_solvers::Riemannian;
use tensor_core::linalg::norm;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};
use tensor_core::{Truncate, TuckerRank};
use tensor_plot::{Figure, HeatMap, Line, LineChart, Panel};

use super::findings::Lab;
use super::trace::listed;

const SUCCESS: f64 = 1e-3;
const NOISE: f64 = 1e-4;

#[derive(Clone, Copy)]
struct Study {
    fourier: bool,
    noise: f64,
    trials: u64,
    iterations: usize,
}

impl Study {
    fn succeeds(self, side: usize, rank: usize, count: usize, seed: u64) -> Result<bool> {
        let (shape, ranks) = ([side; 3], [rank; 3]);
        let truth = random::tucker(&shape, &ranks, seed)?.to_dense()?;
        let estimate = if self.fourier {
            self.solve(Fourier::random(&shape, count, seed)?, &truth, &ranks, seed)
        } else {
            self.solve(Dense::gaussian(&shape, count, seed)?, &truth, &ranks, seed)
        };
        Ok(relative_error(&estimate?, &truth)? <= SUCCESS)
    }

    fn solve(
        self,
        operator: impl Operator,
        truth: &ndarray::ArrayD<f64>,
        ranks: &[usize],
        seed: u64,
    ) -> Result<ndarray::ArrayD<f64>> {
        let clean = operator.apply(truth)?;
        let noise = Stream::new(seed, "noise").gaussian(clean.len());
        let problem = Problem::new(operator, self.noise * norm(&clean) / norm(&noise) * noise + clean)?;
        let driver = Driver::new().tolerance(2e-5).min_improvement(3e-3).max_iterations(self.iterations);
        Ok(driver.solve(&Riemannian::rgrad(ranks).staged(false), &problem)?.model.to_dense()?)
    }

    /// The share of trials that succeed. Fewer real measurements than unknowns cannot, and are not run.
    fn success(self, lab: &mut Lab, side: usize, rank: usize, count: usize) -> Result<f64> {
        let is_possible = count * (1 + usize::from(self.fourier))
            >= TuckerRank::new(&[rank; 3]).degrees_of_freedom(&[side; 3]);
        let trials = (0..if is_possible { self.trials } else { 0 })
            .into_par_iter()
            .map(|seed| self.succeeds(side, rank, count, seed));
        let share = trials.collect::<Result<Vec<_>>>()?.iter().filter(|&&success| success).count() as f64
            / self.trials as f64;
        lab.row(format!("{},{side},{rank},{count},{share}", self.noise));
        Ok(share)
    }

    fn title(self, subject: String) -> String {
        format!("{subject}, {}", if self.noise > 0.0 { "noisy" } else { "exact" })
    }

    fn curves(self, lab: &mut Lab, side: usize, ranks: &[usize], top: f64) -> Result<Panel> {
        let mut chart = LineChart::new(self.title(format!("n = {side}")), "m / n³", "share recovered");
        for &rank in ranks {
            let point = |step: u8| top * f64::from(step) / 16.0;
            let points = (1..=16).map(point).map(|ratio| {
                Ok((ratio, self.success(lab, side, rank, (ratio * side.pow(3) as f64) as usize)?))
            });
            chart = chart.line(Line::new(points.collect::<Result<Vec<_>>>()?).label(format!("rank {rank}")));
        }
        Ok(chart.into())
    }

    /// The phase diagram, and for each size the number of measurements at which success sets in.
    fn phase(
        self,
        lab: &mut Lab,
        rank: usize,
        sides: &[usize],
        counts: &Array1<f64>,
    ) -> Result<(Panel, Vec<f64>)> {
        let mut shares = Array2::zeros((sides.len(), counts.len()));
        for ((side, count), share) in shares.indexed_iter_mut() {
            *share = self.success(lab, sides[side], rank, counts[count] as usize)?;
        }
        let spacing = counts[1] - counts[0];
        let onsets: Vec<f64> = shares
            .rows()
            .into_iter()
            .map(|shares| counts[counts.len() - 1] + spacing * (0.5 - shares.sum()))
            .collect();
        let xs: Vec<f64> = sides.iter().map(|&side| side as f64).collect();
        let map = HeatMap::new(
            self.title(format!("Rank {rank}: share recovered (yellow is all)")),
            ("n", &xs),
            ("m", &counts.to_vec()),
            shares,
        );
        Ok((map.curve(xs.into_iter().zip(onsets.clone())).into(), onsets))
    }
}

fn studies(lab: &mut Lab, fourier: bool) -> [Study; 2] {
    lab.row("noise,n,rank,m,share_recovered");
    let (trials, iterations) = (lab.setting("trials", 2, 20), lab.setting("the iteration limit", 300, 2000));
    [0.0, NOISE].map(|noise| Study { fourier, noise, trials, iterations })
}

/// The share of the variance of `ys` that a straight line in `xs` explains, and the line's slope.
fn straight_line(xs: &[usize], ys: &[f64]) -> (f64, f64) {
    let [x, y] = [xs.iter().map(|&x| x as f64).collect(), Array1::from(ys.to_vec())]
        .map(|values| &values - values.mean().unwrap_or(0.0));
    (x.dot(&y).powi(2) / (x.dot(&x) * y.dot(&y)), x.dot(&y) / x.dot(&x))
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    let sides = lab.setting("sizes", vec![8, 10, 12, 14], (10..=30).step_by(2).collect());
    let counts =
        if lab.full { Array1::linspace(400.0, 2000.0, 33) } else { Array1::linspace(400.0, 1000.0, 11) };
    let mut figure = Figure::new(2, (560, 380));
    for study in studies(lab, false) {
        let (map, onsets) = study.phase(lab, 7, &sides, &counts)?;
        let (explained, slope) = straight_line(&sides, &onsets);
        let measured = format!(
            "onset at m = {} for n = {sides:?}; a line of slope {slope:.0} explains {:.1}% of the variance",
            listed(onsets, 0),
            100.0 * explained
        );
        lab.claim(&study.title("the least m grows linearly in n".to_owned()), measured, explained > 0.95);
        figure = figure.panel(study.curves(lab, 10, &[2, 3, 5, 7], 1.0)?).panel(map);
    }
    lab.figure("", figure);
    Ok(())
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    let (side, ranks) =
        lab.setting("the size and ranks of the curves", (20, [2, 5, 8, 11]), (50, [5, 15, 25, 35]));
    let (rank, sides) = lab.setting(
        "the rank and sizes of the phase diagram",
        (8, vec![12, 16, 20, 24, 28]),
        (35, (40..=100).step_by(10).collect()),
    );
    let counts =
        if lab.full { Array1::linspace(20_000.0, 60_000.0, 21) } else { Array1::linspace(300.0, 1300.0, 11) };
    let mut figure = Figure::new(2, (560, 380));
    for study in studies(lab, true) {
        let (map, onsets) = study.phase(lab, rank, &sides, &counts)?;
        let ratios: Vec<f64> = onsets
            .iter()
            .zip(&sides)
            .map(|(onset, &side)| onset / (side as f64 * (side as f64).ln().powi(2)))
            .collect();
        let is_bracketed = onsets.iter().all(|&onset| onset < counts[counts.len() - 1]);
        let measured =
            format!("m / (n ln² n) at the onset is {} for n = {sides:?}", listed(ratios.clone(), 1));
        lab.claim(
            &study.title("the least m grows no faster than n log² n".to_owned()),
            measured,
            is_bracketed && ratios.iter().all(|&ratio| ratio <= 1.05 * ratios[0]),
        );
        figure = figure.panel(study.curves(lab, side, &ranks, 0.32)?).panel(map);
    }
    lab.figure("", figure);
    Ok(())
}
