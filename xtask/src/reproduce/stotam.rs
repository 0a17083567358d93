//! The StoTAM paper's one figure.

use anyhow::Result;
use benches::stotam_setting::{BATCH, MEASUREMENTS, RANKS, STEP, planted};
use retensor::sensing::{Dense, Problem};
use retensor::solver_core::Solver;
use retensor::tucker_solvers::{StoTam, Thresholding};
use tensor_core::{Tucker, TuckerRank};
use tensor_plot::{Figure, Line, LineChart};

use super::findings::Lab;
use super::rules::{Curve, Judged, errors_between, less_by};
use super::trace::{Trace, each, fixed, listed, median, median_line, on_one_thread};

const TRIALS: u64 = 20;
const METHODS: [&str; 4] = ["StoTAM", "StoTIHT", "StoTAM at our default step", "StoTIHT at our default step"];
const TARGET: f64 = 1e-10;

/// Each method's trace, and its loss against time.
fn trial(seed: u64) -> Result<Vec<(Trace, Curve)>> {
    let (truth, matrix) = planted(seed)?;
    let problem = Problem::measure(Dense::new(matrix, truth.shape())?, &truth)?;
    let stotam = StoTam::new(&RANKS).batch_size(BATCH).seed(seed);
    let stotiht = Thresholding::stotiht(TuckerRank::new(&RANKS)).batch_size(BATCH).seed(seed);
    let solvers: [&dyn Solver<Problem<Dense>, Model = Tucker>; 4] =
        [&stotam.clone().step(STEP), &stotiht.clone().step(STEP), &stotam, &stotiht];
    let run = |solver| {
        let trace = Trace::of(&fixed(2000), solver, &problem, &truth)?;
        let loss = |residual: f64| (residual * problem.norm()).powi(2) / (2 * MEASUREMENTS) as f64;
        let losses = each(&trace.records, |record| (record.seconds, loss(record.residual)));
        Ok((trace, losses))
    };
    solvers.into_iter().map(run).collect()
}

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    lab.differs(
        "one thread for each method; a residual is taken once an epoch, and timed; the start is rescaled",
    );
    lab.row("method,trial,iteration,seconds,residual,error");
    let (mut traces, mut losses) = (METHODS.map(|_| Vec::new()), METHODS.map(|_| Vec::new()));
    for seed in 0..TRIALS {
        for (method, (trace, loss)) in on_one_thread(|| trial(seed))?.into_iter().enumerate() {
            lab.row(trace.rows(&format!("{},{seed}", METHODS[method])));
            traces[method].push(trace);
            losses[method].push(loss);
        }
    }
    // A run that never gets there counts with the time that it was given.
    let times = traces.each_ref().map(|runs| each(runs, |run| run.reaching(TARGET).1.min(run.seconds())));
    let medians = times.each_ref().map(|times| median(times.iter().copied()));
    let steps =
        |runs: &Vec<Trace>| (MEASUREMENTS / BATCH) as f64 * median(each(runs, |run| run.reaching(TARGET).0));
    lab.note(format!(
        "median to {TARGET:.0e} for {}: {} ms, in {} steps",
        METHODS.join(" / "),
        listed(medians.map(|seconds| 1e3 * seconds), 0),
        listed(traces.iter().map(steps), 0)
    ));
    let floors = traces[..2].iter().map(|runs| errors_between(0.0, 1e-12, &each(runs, Trace::last_error)));
    lab.claim("both methods reach the numerical floor", Judged::in_all(floors));
    lab.claim("StoTAM gets there sooner", less_by(1.0, &times[0], &times[1]));
    lab.claim("it is much faster, which we read as twice", less_by(2.0, &times[0], &times[1]));
    lab.claim("with our default step for both, it is much faster", less_by(2.0, &times[2], &times[3]));

    let horizon = 2.5 * medians.into_iter().fold(0.0, f64::max);
    let errors = traces.each_ref().map(|runs| each(runs, Trace::over_time));
    let charts =
        [chart("Loss", "loss", &losses, horizon), chart("Error", "relative error", &errors, horizon)];
    lab.figure("", Figure::new(2, (600, 430)).panels(charts));
    Ok(())
}

/// The median of each method, and every trial of the paper's two faintly.
fn chart(title: &str, y_label: &str, methods: &[Vec<Curve>], horizon: f64) -> LineChart {
    let mut chart = LineChart::new(title, "seconds", y_label).log_y();
    for (method, curves) in methods[..2].iter().enumerate() {
        let shown = |curve: &Curve| Line::new(curve.iter().copied().filter(|&(time, _)| time <= horizon));
        chart = chart.lines(each(curves, |curve| shown(curve).colour(method).faint()));
    }
    let median = |(method, curves): (usize, &Vec<Curve>)| {
        median_line(curves).colour(method).dashed(method % 2 == 1).label(METHODS[method])
    };
    chart.lines(methods.iter().enumerate().map(median))
}
