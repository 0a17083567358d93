//! TSVRG against TIHT and StoTIHT, on sampled entries.
//!
//! As in the paper, every method starts from zero and an iteration is an outer one. TIHT and
//! StoTIHT take a step of one on the entries they see. TIHT at our default step is run too.

use anyhow::Result;
use ndarray::{ArrayD, Axis, s};
use retensor::Factored;
use retensor::btd_solvers::CpRank;
use retensor::sensing::{Entries, Problem};
use retensor::tucker_solvers::Thresholding;
use tensor_core::metrics::psnr;
use tensor_core::{Truncate, TuckerRank, random};
use tensor_plot::{Figure, LineChart, Picture};

use super::findings::Lab;
use super::trace::{Trace, fixed, listed};

const METHODS: [&str; 4] = ["TSVRG", "TIHT", "StoTIHT", "TIHT at our default step"];
const BATCHES: usize = 4;
const SHARES: [f64; 4] = [0.3, 0.5, 0.7, 0.9];
const TARGET: f64 = 1e-6;

/// A trace for each of [`METHODS`] that is asked for.
fn race<T: Truncate + Clone>(
    rank: &T,
    truth: &ArrayD<f64>,
    share: f64,
    methods: &[usize],
    iterations: usize,
    seed: u64,
) -> Result<Vec<Trace>> {
    let problem = Problem::measure(
        Entries::random(truth.shape(), (share * truth.len() as f64) as usize, seed)?,
        truth,
    )?;
    let batch = problem.measurement_count() / BATCHES;
    let mut zero = rank.truncate(&problem.back_projection()?, None)?;
    zero.scale(0.0);
    let solvers = [
        Thresholding::tsvrg(rank.clone()).batch_size(batch),
        Thresholding::tiht(rank.clone()).step(1.0),
        Thresholding::stotiht(rank.clone()).batch_size(batch).step(1.0 / BATCHES as f64),
        Thresholding::tiht(rank.clone()),
    ];
    methods
        .iter()
        .map(|&method| {
            Trace::of(
                &fixed(iterations),
                &solvers[method].clone().start_from(zero.clone()).seed(seed),
                &problem,
                truth,
            )
        })
        .collect()
}

/// A sweep over ranks at one share observed, and one over shares at one rank.
struct Sweeps<T> {
    ranks: Vec<(String, T)>,
    share: f64,
    held_rank: usize,
    methods: &'static [usize],
    trials: u64,
    iterations: usize,
}

impl<T: Truncate + Clone> Sweeps<T> {
    fn run(&self, lab: &mut Lab, plant: impl Fn(usize, u64) -> Result<ArrayD<f64>>) -> Result<()> {
        lab.row("rank,share,method,iteration,seconds,residual,error");
        let by_rank: Vec<_> = (0..self.ranks.len())
            .map(|rank| (format!("rank {}", self.ranks[rank].0), rank, self.share))
            .collect();
        let by_share: Vec<_> =
            SHARES.iter().map(|&share| (format!("{:.0}%", 100.0 * share), self.held_rank, share)).collect();
        let (mut figure, mut results) = (Figure::new(2, (600, 430)), Vec::new());
        for (title, cases) in [
            (format!("{:.0}% observed", 100.0 * self.share), by_rank),
            (format!("Rank {}", self.ranks[self.held_rank].0), by_share),
        ] {
            let chart = |x_label| {
                LineChart::new(
                    format!(
                        "{title}: TSVRG solid, TIHT dashed{}",
                        if self.methods.contains(&2) { ", StoTIHT faint" } else { "" }
                    ),
                    x_label,
                    "relative error",
                )
                .log_y()
            };
            let (mut by_iteration, mut by_time) = (chart("outer iteration"), chart("seconds"));
            for (colour, (label, rank, share)) in cases.into_iter().enumerate() {
                let mut runs: Vec<Vec<Trace>> = self.methods.iter().map(|_| Vec::new()).collect();
                for seed in 0..self.trials {
                    race(
                        &self.ranks[rank].1,
                        &plant(rank, seed)?,
                        share,
                        self.methods,
                        self.iterations,
                        seed,
                    )?
                    .into_iter()
                    .zip(&mut runs)
                    .for_each(|(trace, runs)| runs.push(trace));
                }
                let traces: Vec<Trace> = runs.into_iter().map(Trace::median_of).collect();
                for (&method, trace) in self.methods.iter().zip(&traces) {
                    lab.row(trace.rows(&format!("\"{}\",{share},{}", self.ranks[rank].0, METHODS[method])));
                    let style = |line: tensor_plot::Line| {
                        [
                            Some(line.clone().label(&label)),
                            Some(line.clone().dashed(true)),
                            Some(line.faint()),
                            None,
                        ][method]
                            .clone()
                            .map(|line| line.colour(colour))
                    };
                    (by_iteration, by_time) = (
                        by_iteration.lines(style(trace.by_iteration())),
                        by_time.lines(style(trace.by_time())),
                    );
                }
                results.push(
                    traces
                        .iter()
                        .map(|trace| (trace.reaching(TARGET), trace.last_error()))
                        .collect::<Vec<_>>(),
                );
            }
            figure = figure.panel(by_iteration).panel(by_time);
        }
        self.judge(lab, &results);
        lab.figure("", figure);
        Ok(())
    }

    /// `results` has, for each case and method, the iterations and seconds to the target, and the last error.
    fn judge(&self, lab: &mut Lab, results: &[Vec<((f64, f64), f64)>]) {
        let wins = |rival: usize, measure: fn((f64, f64)) -> f64| {
            results
                .iter()
                .filter(|case| (measure(case[0].0), case[0].1) < (measure(case[rival].0), case[rival].1))
                .count()
        };
        let total = results.len();
        for (rival, &method) in self.methods.iter().enumerate().skip(1) {
            let (fewer, sooner) = (wins(rival, |reached| reached.0), wins(rival, |reached| reached.1));
            let measured = format!(
                "to {TARGET:.0e}, or else by final error, it is ahead in {fewer} of {total} cases by iterations, and in {sooner} by time"
            );
            if method == 3 {
                lab.note(format!("against {}: {measured}", METHODS[method]));
            } else {
                lab.claim(
                    &format!("TSVRG needs fewer iterations than {}", METHODS[method]),
                    measured,
                    fewer == total,
                );
            }
        }
    }
}

fn cp_sweeps(
    lab: &mut Lab,
    side: usize,
    ranks: [usize; 4],
    (share, held_rank): (f64, usize),
    trials: u64,
    iterations: usize,
) -> Result<()> {
    let sweeps = Sweeps {
        ranks: ranks.map(|rank| (rank.to_string(), CpRank::new(rank))).into(),
        share,
        held_rank,
        methods: &[0, 1, 3],
        trials,
        iterations,
    };
    sweeps.run(lab, |rank, seed| Ok(random::cp(&[side; 3], ranks[rank], seed)?.to_dense()?))
}

fn tucker_sweeps(
    lab: &mut Lab,
    shape: [usize; 3],
    ranks: [[usize; 3]; 4],
    (share, held_rank): (f64, usize),
    trials: u64,
    iterations: usize,
) -> Result<()> {
    let named =
        ranks.map(|ranks| (format!("{},{},{}", ranks[0], ranks[1], ranks[2]), TuckerRank::new(&ranks)));
    Sweeps { ranks: named.into(), share, held_rank, methods: &[0, 1, 2, 3], trials, iterations }
        .run(lab, |rank, seed| Ok(random::tucker(&shape, &ranks[rank], seed)?.to_dense()?))
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    cp_sweeps(lab, 10, [2, 3, 4, 5], (0.5, 0), 5, 500)
}

pub fn figure_2(lab: &mut Lab) -> Result<()> {
    let (side, ranks, trials, iterations) = lab.setting(
        "the size, ranks, trials and iterations",
        (60, [8, 15, 30, 45], 1, 150),
        (200, [25, 50, 100, 150], 5, 500),
    );
    cp_sweeps(lab, side, ranks, (0.3, 1), trials, iterations)
}

pub fn figure_4(lab: &mut Lab) -> Result<()> {
    lab.note("no tensor has the paper's rank (1,1,2), so (1,1,1) stands in");
    tucker_sweeps(lab, [5, 5, 6], [[1, 1, 1], [1, 2, 2], [2, 2, 2], [2, 2, 3]], (0.5, 1), 5, 500)
}

pub fn figure_5(lab: &mut Lab) -> Result<()> {
    let reduced = (60, [[5, 6, 7], [15; 3], [30; 3], [45; 3]], 1, 150);
    let (side, ranks, trials, iterations) = lab.setting(
        "the size, ranks, trials and iterations",
        reduced,
        (200, [[15, 18, 20], [50; 3], [100; 3], [150; 3]], 5, 500),
    );
    tucker_sweeps(lab, [side; 3], ranks, (0.3, 0), trials, iterations)
}

fn candle<T: Truncate + Clone>(
    lab: &mut Lab,
    rank: T,
    share: f64,
    iterations: usize,
    printed: &[f64],
) -> Result<()> {
    let (clip, is_candle) = lab.load("candle.npy")?;
    // The stand-in's first bands are mostly noise.
    let first = if is_candle { 0 } else { 20 };
    let truth =
        clip.slice_move(s![..30, ..30, first..first + 10]).as_standard_layout().into_owned().into_dyn();
    let methods: Vec<usize> = (0..printed.len()).chain([3]).collect();
    let traces = race(&rank, &truth, share, &methods, iterations, 0)?;
    let decibels = traces.iter().map(|trace| psnr(&trace.estimate, &truth)).collect::<Result<Vec<_>, _>>()?;
    lab.row("method,iteration,seconds,residual,error");
    methods.iter().zip(&traces).for_each(|(&method, trace)| lab.row(trace.rows(METHODS[method])));
    let names = METHODS[..printed.len()].join(" / ");
    let is_best = decibels[1..printed.len()].iter().all(|&rival| decibels[0] > rival);
    lab.claim(
        &format!("TSVRG has the best PSNR: {names} reach {} dB", listed(printed.iter().copied(), 2)),
        format!("{} dB", listed(decibels[..printed.len()].iter().copied(), 2)),
        is_best,
    );
    lab.note(format!("{} reaches {:.2} dB", METHODS[3], decibels[printed.len()]));
    let curves = |x_label, curve: fn(&Trace) -> tensor_plot::Line| {
        LineChart::new("Error", x_label, "relative error").log_y().lines(
            methods
                .iter()
                .zip(&traces)
                .map(|(&method, trace)| curve(trace).colour(method).label(METHODS[method])),
        )
    };
    lab.figure(
        "",
        Figure::new(2, (560, 380))
            .panel(curves("outer iteration", Trace::by_iteration))
            .panel(curves("seconds", Trace::by_time)),
    );
    let frame = |title: String, tensor: &ArrayD<f64>| {
        Ok::<_, anyhow::Error>(
            Picture::new(title, tensor.index_axis(Axis(2), 0).to_owned().into_dimensionality()?).grey(),
        )
    };
    let original = frame("First frame".to_owned(), &truth)?;
    let recovered = (0..printed.len()).map(|method| {
        Ok(frame(format!("{}, {:.2} dB", METHODS[method], decibels[method]), &traces[method].estimate)?
            .scaled_like(&original))
    });
    let recovered = recovered.collect::<Result<Vec<_>>>()?;
    lab.figure("-frames", Figure::new(4, (240, 265)).panel(original).panels(recovered));
    Ok(())
}

pub fn figure_3(lab: &mut Lab) -> Result<()> {
    candle(lab, CpRank::new(15), 0.8, 150, &[28.76, 25.70])
}

pub fn figure_6(lab: &mut Lab) -> Result<()> {
    candle(lab, TuckerRank::new(&[8, 8, 2]), 0.5, 20, &[23.04, 22.56, 21.20])
}
