//! The sweeps over planted tensors.

use anyhow::Result;
use ndarray::ArrayD;
use retensor::Factored;
use retensor::btd_solvers::CpRank;
use tensor_core::{Truncate, TuckerRank, random};
use tensor_plot::{Figure, LineChart};

use super::{AXES, Abscissa, METHODS, Steps, Trial, compare, note_differences};
use crate::reproduce::findings::Lab;
use crate::reproduce::rules::{Judged, converges_sooner, more_digits};
use crate::reproduce::trace::{Trace, each, median_line};

const SHARES: [f64; 4] = [0.3, 0.5, 0.7, 0.9];
const TARGET: f64 = 1e-6;
const TRIALS: u64 = 5;
/// Final errors below this are rounding error, and count as equal.
const ROUNDING: f64 = 1e-12;

/// A sweep over ranks at one share observed, and one over shares at one rank.
struct Sweeps<T> {
    ranks: [(String, T); 4],
    share: f64,
    held_rank: usize,
    methods: usize,
    iterations: usize,
}

impl<T: Truncate + Clone> Sweeps<T> {
    fn run(&self, lab: &mut Lab, plant: impl Fn(usize, u64) -> Result<ArrayD<f64>>) -> Result<()> {
        note_differences(lab);
        lab.row("steps,rank,share,method,trial,iteration,seconds,residual,error");
        let by_rank = [0, 1, 2, 3].map(|rank| (format!("rank {}", self.ranks[rank].0), rank, self.share));
        let by_share = SHARES.map(|share| (format!("{:.0}%", 100.0 * share), self.held_rank, share));
        let titles = [
            format!("{:.0}% observed", 100.0 * self.share),
            format!("Rank {}", self.ranks[self.held_rank].0),
        ];
        for (steps, suffix) in Steps::BOTH.into_iter().zip(["", "-safeguarded"]) {
            let (mut figure, mut cases) = (Figure::new(2, (600, 430)), Vec::new());
            for (title, sweep) in titles.iter().zip([&by_rank, &by_share]) {
                let mut shown = Vec::new();
                for (label, rank, share) in sweep {
                    // The two sweeps have one case in common, which counts once.
                    let known = cases.iter().position(|(key, _)| *key == (*rank, *share));
                    shown.push((label, known.unwrap_or(cases.len())));
                    if known.is_none() {
                        cases.push(((*rank, *share), self.case(lab, steps, *rank, *share, &plant)?));
                    }
                }
                let shown: Vec<_> = shown.into_iter().map(|(label, case)| (label, &cases[case].1)).collect();
                figure = figure.panels(AXES.map(|axis| chart(title, axis, &shown)));
            }
            judge(lab, steps, &cases.into_iter().map(|case| case.1).collect::<Vec<_>>());
            lab.figure(suffix, figure);
        }
        Ok(())
    }

    fn case(
        &self,
        lab: &mut Lab,
        steps: Steps,
        rank: usize,
        share: f64,
        plant: impl Fn(usize, u64) -> Result<ArrayD<f64>>,
    ) -> Result<Vec<Vec<Trace>>> {
        let trial = |seed| Trial::new(&self.ranks[rank].1, plant(rank, seed)?, share, seed);
        let trials = (0..TRIALS).map(trial).collect::<Result<Vec<_>>>()?;
        let mut traces = compare(&trials, self.methods, steps, self.iterations)?;
        for (method, runs) in METHODS.iter().zip(&mut traces) {
            for (trial, run) in runs.iter_mut().enumerate() {
                lab.row(run.rows(&format!(
                    "{},\"{}\",{share},{method},{trial}",
                    steps.name(),
                    self.ranks[rank].0
                )));
                run.estimate = ArrayD::zeros(vec![0]);
            }
        }
        Ok(traces)
    }
}

/// The median run of each method in each labelled case.
fn chart(title: &str, (x_label, curve): Abscissa, cases: &[(&String, &Vec<Vec<Trace>>)]) -> LineChart {
    let styles = ["TSVRG solid", "TIHT dashed", "StoTIHT faint"][..cases[0].1.len()].join(", ");
    let mut chart = LineChart::new(format!("{title}: {styles}"), x_label, "relative error").log_y();
    for (colour, (label, methods)) in cases.iter().enumerate() {
        for (method, runs) in methods.iter().enumerate() {
            let line = median_line(&each(runs, curve)).colour(colour);
            chart = chart.line(match method {
                0 => line.label(*label),
                1 => line.dashed(true),
                _ => line.faint(),
            });
        }
    }
    chart
}

/// `cases` has each case's methods' trials.
fn judge(lab: &mut Lab, steps: Steps, cases: &[Vec<Vec<Trace>>]) {
    let digits = |runs: &[Trace]| each(runs, |run| -run.last_error().clamp(ROUNDING, 1.0).log10());
    for (rival, name) in METHODS.iter().enumerate().take(cases[0].len()).skip(1) {
        for (claim, (_, curve)) in ["needs fewer iterations than", "is sooner than"].iter().zip(AXES) {
            let lead = |case: &Vec<Vec<Trace>>| {
                converges_sooner(TARGET, &each(&case[0], curve), &each(&case[rival], curve))
            };
            lab.claim(
                &format!("{}: TSVRG {claim} {name} (its lead, in digits)", steps.name()),
                Judged::in_all(cases.iter().map(lead)),
            );
        }
        let leads = cases.iter().map(|case| more_digits(&digits(&case[0]), &digits(&case[rival])));
        lab.claim(&format!("{}: TSVRG ends lower than {name}", steps.name()), Judged::in_all(leads));
    }
}

fn cp_sweeps(
    lab: &mut Lab,
    side: usize,
    ranks: [usize; 4],
    (share, held_rank): (f64, usize),
    iterations: usize,
) -> Result<()> {
    let named = ranks.map(|rank| (rank.to_string(), CpRank::new(rank)));
    Sweeps { ranks: named, share, held_rank, methods: 2, iterations }
        .run(lab, |rank, seed| Ok(random::cp(&[side; 3], ranks[rank], seed)?.to_dense()?))
}

fn tucker_sweeps(
    lab: &mut Lab,
    shape: [usize; 3],
    ranks: [[usize; 3]; 4],
    (share, held_rank): (f64, usize),
    iterations: usize,
) -> Result<()> {
    let named =
        ranks.map(|ranks| (format!("{},{},{}", ranks[0], ranks[1], ranks[2]), TuckerRank::new(&ranks)));
    Sweeps { ranks: named, share, held_rank, methods: 3, iterations }
        .run(lab, |rank, seed| Ok(random::tucker(&shape, &ranks[rank], seed)?.to_dense()?))
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    cp_sweeps(lab, 10, [2, 3, 4, 5], (0.5, 0), 500)
}

/// A truncation's time follows the entries, and grows more slowly than the rank.
fn work(side: usize, iterations: usize) -> f64 {
    (side as f64).powf(3.5) * iterations as f64
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    let (reduced, paper) = ((40, [5, 10, 20, 30], 150), (200, [25, 50, 100, 150], 500));
    let (side, ranks, iterations) =
        lab.costly("the size, ranks and iterations", reduced, paper, |run| work(run.0, run.2));
    cp_sweeps(lab, side, ranks, (0.3, 1), iterations)
}

pub fn figure_4(lab: &mut Lab) -> Result<()> {
    lab.differs("no tensor has its rank (1,1,2), so (1,1,1) stands in");
    tucker_sweeps(lab, [5, 5, 6], [[1, 1, 1], [1, 2, 2], [2, 2, 2], [2, 2, 3]], (0.5, 1), 500)
}

pub fn figure_5(lab: &mut Lab) -> Result<()> {
    let reduced = (40, [[3, 4, 4], [10; 3], [20; 3], [30; 3]], 150);
    let paper = (200, [[15, 18, 20], [50; 3], [100; 3], [150; 3]], 500);
    let (side, ranks, iterations) =
        lab.costly("the size, ranks and iterations", reduced, paper, |run| work(run.0, run.2));
    tucker_sweeps(lab, [side; 3], ranks, (0.3, 0), iterations)
}
