//! The Candle video.

use anyhow::Result;
use ndarray::{ArrayD, Axis, s};
use retensor::btd_solvers::CpRank;
use tensor_core::metrics::psnr;
use tensor_core::{Truncate, TuckerRank};
use tensor_plot::{Figure, LineChart, Picture};

use super::{AXES, METHODS, Steps, Trial, compare, note_differences};
use crate::reproduce::findings::Lab;
use crate::reproduce::rules::{Judged, higher, less_by};
use crate::reproduce::trace::{Trace, each, listed, mean, median_line};

/// `printed` has the paper's PSNR and seconds for each method.
fn candle<T: Truncate + Clone>(
    lab: &mut Lab,
    rank: T,
    share: f64,
    iterations: usize,
    printed: &[(f64, f64)],
) -> Result<()> {
    note_differences(lab);
    let (clip, is_candle) = lab.load("candle.npy")?;
    // The stand-in's first bands are mostly noise.
    let first = if is_candle { 0 } else { 20 };
    let truth =
        clip.slice_move(s![..30, ..30, first..first + 10]).as_standard_layout().into_owned().into_dyn();
    let trials =
        (0..5).map(|seed| Trial::new(&rank, truth.clone(), share, seed)).collect::<Result<Vec<_>>>()?;
    let decibels =
        |runs: &[Trace]| runs.iter().map(|run| psnr(&run.estimate, &truth)).collect::<Result<Vec<_>, _>>();
    let frame = |title: String, tensor: &ArrayD<f64>| {
        Ok::<_, anyhow::Error>(
            Picture::new(title, tensor.index_axis(Axis(2), 0).to_owned().into_dimensionality()?).grey(),
        )
    };
    let (names, original) = (METHODS[..printed.len()].join(" / "), frame("First frame".to_owned(), &truth)?);
    let (paper_psnr, paper_seconds) =
        (listed(each(printed, |run| run.0), 2), listed(each(printed, |run| run.1), 2));
    lab.note(format!("in the paper, {names} reach {paper_psnr} dB in {paper_seconds} s"));
    lab.row("steps,method,trial,iteration,seconds,residual,error");
    let (mut charts, mut frames) = (Figure::new(2, (560, 380)), Figure::new(printed.len() + 1, (270, 295)));
    for steps in Steps::BOTH {
        let (name, traces) = (steps.name(), compare(&trials, printed.len(), steps, iterations)?);
        let psnrs = traces.iter().map(|runs| decibels(runs)).collect::<Result<Vec<_>, _>>()?;
        let seconds = each(&traces, |runs| each(runs, Trace::seconds));
        let (mean_psnr, mean_seconds) =
            (listed(each(&psnrs, |runs| mean(runs)), 2), listed(each(&seconds, |runs| mean(runs)), 3));
        lab.note(format!("{name}: they reach {mean_psnr} dB in {mean_seconds} s"));
        let leads = psnrs[1..].iter().map(|rival| higher(&psnrs[0], rival, 0.0));
        lab.claim(&format!("{name}: TSVRG has the best PSNR (its lead, in dB)"), Judged::in_all(leads));
        lab.claim(
            &format!("{name}: its {iterations} iterations are faster than TIHT's"),
            less_by(1.0, &seconds[0], &seconds[1]),
        );
        frames = frames.panel(original.clone());
        for (method, runs) in METHODS.iter().zip(&traces) {
            runs.iter()
                .enumerate()
                .for_each(|(trial, run)| lab.row(run.rows(&format!("{name},{method},{trial}"))));
            frames =
                frames.panel(frame(format!("{method}, {name}"), &runs[0].estimate)?.scaled_like(&original));
        }
        charts = charts.panels(AXES.map(|(x_label, curve)| {
            let lines = METHODS
                .iter()
                .zip(&traces)
                .map(|(method, runs)| median_line(&each(runs, curve)).label(*method));
            LineChart::new(format!("Steps {name}"), x_label, "relative error").log_y().lines(lines)
        }));
    }
    for inner_steps in [1, 2, 8, 16] {
        let run = |trial: &Trial<T>| {
            trial.run(trial.solver(0, Steps::Safeguarded).inner_steps(inner_steps), iterations)
        };
        let runs = trials.iter().map(run).collect::<Result<Vec<_>>>()?;
        let (psnr, seconds) = (mean(&decibels(&runs)?), mean(&each(&runs, Trace::seconds)));
        lab.note(format!(
            "safeguarded TSVRG with an inner loop of {inner_steps}: {psnr:.2} dB in {seconds:.3} s"
        ));
    }
    lab.figure("", charts);
    lab.figure("-frames", frames);
    Ok(())
}

pub fn figure_3(lab: &mut Lab) -> Result<()> {
    candle(lab, CpRank::new(15), 0.8, 150, &[(28.76, 161.30), (25.70, 304.05)])
}

pub fn figure_6(lab: &mut Lab) -> Result<()> {
    candle(lab, TuckerRank::new(&[8, 8, 2]), 0.5, 20, &[(23.04, 0.06), (22.56, 0.08), (21.20, 0.03)])
}
