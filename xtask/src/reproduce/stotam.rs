//! The StoTAM paper's one figure.

use anyhow::Result;
use benches::stotam_setting::{BATCH, MEASUREMENTS, RANKS, STEP, planted};
use retensor::sensing::{Dense, Problem};
use retensor::solver_core::Solver;
use retensor::tucker_solvers::{StoTam, Thresholding};
use tensor_core::{Tucker, TuckerRank};
use tensor_plot::{Figure, Line, LineChart};

use super::findings::Lab;
use super::trace::{Trace, fixed, listed, median};

const TRIALS: u64 = 20;
const METHODS: [&str; 3] = ["StoTAM", "StoTIHT", "StoTAM at our default step"];

/// One run's value against time.
type Curve = Vec<(f64, f64)>;

pub fn figure_1(lab: &mut Lab) -> Result<()> {
    lab.row("method,trial,iteration,seconds,residual,error");
    let (mut traces, mut losses, mut errors) =
        ([(); 3].map(|()| Vec::new()), [(); 3].map(|()| Vec::new()), [(); 3].map(|()| Vec::new()));
    for trial in 0..TRIALS {
        let (truth, matrix) = planted(trial)?;
        let problem = Problem::measure(Dense::new(matrix, truth.shape())?, &truth)?;
        let solvers: [&dyn Solver<Problem<Dense>, Model = Tucker>; 3] = [
            &StoTam::new(&RANKS).batch_size(BATCH).step(STEP).seed(trial),
            &Thresholding::stotiht(TuckerRank::new(&RANKS)).batch_size(BATCH).step(STEP).seed(trial),
            &StoTam::new(&RANKS).batch_size(BATCH).seed(trial),
        ];
        for (method, solver) in solvers.into_iter().enumerate() {
            let trace = Trace::of(&fixed(1000), solver, &problem, &truth)?;
            lab.row(trace.rows(&format!("{},{trial}", METHODS[method])));
            losses[method].push(
                trace
                    .records
                    .iter()
                    .map(|record| {
                        (
                            record.seconds,
                            (record.residual * problem.norm()).powi(2) / (2 * MEASUREMENTS) as f64,
                        )
                    })
                    .collect(),
            );
            errors[method]
                .push(trace.records.iter().map(|record| record.seconds).zip(trace.errors.clone()).collect());
            traces[method].push(trace);
        }
    }
    let floors = traces.each_ref().map(|runs| median(runs.iter().map(Trace::last_error)));
    let times = traces.each_ref().map(|runs| 1e3 * median(runs.iter().map(|run| run.reaching(1e-10).1)));
    let steps = traces
        .each_ref()
        .map(|runs| (MEASUREMENTS / BATCH) as f64 * median(runs.iter().map(|run| run.reaching(1e-10).0)));
    lab.claim(
        "both methods reach the numerical floor",
        format!("median final error {:.0e} for StoTAM, {:.0e} for StoTIHT", floors[0], floors[1]),
        floors[0].max(floors[1]) < 1e-12,
    );
    lab.claim(
        "StoTAM gets there sooner",
        format!(
            "median to 1e-10 for {}: {} ms, in {} steps",
            METHODS.join(" / "),
            listed(times, 0),
            listed(steps, 0)
        ),
        times[0] < times[1],
    );
    let horizon = 2.5e-3 * times.into_iter().filter(|time| time.is_finite()).fold(1.0, f64::max);
    lab.figure(
        "",
        Figure::new(2, (600, 430)).panel(chart("Loss", "loss", &losses, horizon)).panel(chart(
            "Error",
            "relative error",
            &errors,
            horizon,
        )),
    );
    Ok(())
}

/// Every trial faintly, and the median of each method.
fn chart(title: &str, y_label: &str, methods: &[Vec<Curve>; 3], horizon: f64) -> LineChart {
    let trial = |method: usize, curve: &Curve| {
        Line::new(curve.iter().copied().filter(|&(time, _)| time <= horizon)).colour(method).faint()
    };
    let trials = methods
        .iter()
        .enumerate()
        .flat_map(|(method, curves)| curves.iter().map(move |curve| trial(method, curve)));
    let medians = methods.iter().enumerate().map(|(method, curves)| {
        let at = |time: f64| {
            median(
                curves
                    .iter()
                    .map(|curve| curve[curve.partition_point(|point| point.0 <= time).saturating_sub(1)].1),
            )
        };
        Line::new((0..=100).map(|step| horizon * f64::from(step) / 100.0).map(|time| (time, at(time))))
            .colour(method)
            .dashed(method == 1)
            .label(METHODS[method])
    });
    LineChart::new(title, "seconds", y_label).log_y().lines(trials).lines(medians)
}
