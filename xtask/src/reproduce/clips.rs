//! Recovery from local measurements: videos and an MRI volume. A frame is a lateral slice.

use anyhow::Result;
use ndarray::{Array2, Array3, ArrayD, ArrayView2, Axis, s};
use retensor::tubal_solvers::FirstBasis;
use tensor_core::metrics::{fsim, rmse, ssim};
use tensor_core::{Truncate, TubalRank, multi_mode_dot};
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::findings::Lab;
use super::local::{METHODS, Setting};
use super::trace::{Trace, listed};

/// Frames are scaled so that this is the largest value, as it is for 8-bit video.
const PEAK: f64 = 255.0;

/// The matrix that averages `from` pixels into `to` by the area they share.
fn averaging(from: usize, to: usize) -> Array2<f64> {
    let width = from as f64 / to as f64;
    Array2::from_shape_fn((to, from), |(new, old)| {
        (((new + 1) as f64 * width).min(old as f64 + 1.0) - (new as f64 * width).max(old as f64)).max(0.0)
            / width
    })
}

/// Up to `frames` frames of a height × width × frames tensor, resized, as height × frames × width.
fn resized(clip: &Array3<f64>, (height, width): (usize, usize), frames: usize) -> Result<ArrayD<f64>> {
    let (rows, columns, available) = clip.dim();
    let small = multi_mode_dot(
        &clip.slice(s![.., .., ..frames.min(available)]),
        [(0, averaging(rows, height).view()), (1, averaging(columns, width).view())],
    )?;
    let scale = (PEAK / clip.fold(0.0_f64, |peak, &value| peak.max(value))).min(1.0);
    Ok((small * scale).permuted_axes(vec![0, 2, 1]).as_standard_layout().into_owned())
}

fn frame(clip: &ArrayD<f64>, index: usize) -> Result<ArrayView2<'_, f64>> {
    Ok(clip.index_axis(Axis(1), index).into_dimensionality()?)
}

fn decibels(rmse: f64) -> f64 {
    20.0 * (PEAK / rmse).log10()
}

/// PSNR, SSIM and FSIM of each frame, one row each.
fn quality(estimate: &ArrayD<f64>, truth: &ArrayD<f64>) -> Result<Array2<f64>> {
    let of_frame = |index| {
        let (estimate, truth) = (frame(estimate, index)?, frame(truth, index)?);
        Ok([
            decibels(rmse(&estimate, &truth)?),
            ssim(&estimate, &truth, PEAK)?,
            fsim(&estimate, &truth, PEAK)?,
        ])
    };
    Ok((0..truth.shape()[1]).map(of_frame).collect::<Result<Vec<_>>>()?.into())
}

/// The first methods' traces, each after its own number of iterations. One operator is in memory at a time.
fn race(truth: &ArrayD<f64>, rank: usize, count: usize, iterations: &[usize]) -> Result<Vec<Trace>> {
    let setting = Setting { rank, counts: (count, count), start: FirstBasis::Spectral, seed: 0 };
    iterations
        .iter()
        .enumerate()
        .map(|(method, &iterations)| {
            setting.run(method, &setting.operator(truth.shape(), method == 2)?, truth, iterations)
        })
        .collect()
}

/// The middle frame, and each method's version of it.
fn pictures(title: &str, truth: &ArrayD<f64>, traces: &[Trace]) -> Result<Vec<Picture>> {
    let middle = truth.shape()[1] / 2;
    let original = Picture::new(title, frame(truth, middle)?.to_owned()).grey();
    let recovered = METHODS.iter().zip(traces).take(3).map(|(name, trace)| {
        Ok(Picture::new(*name, frame(&trace.estimate, middle)?.to_owned()).grey().scaled_like(&original))
    });
    [Ok(original.clone())].into_iter().chain(recovered).collect()
}

pub fn video(lab: &mut Lab) -> Result<()> {
    let (size, count, rank) =
        lab.setting("the frame size, m and the rank", ((36, 44), 800, 6), ((48, 64), 1600, 10));
    let truth = resized(&lab.load("carphone.npy")?.0, size, 105)?;
    let traces = race(&truth, rank, count, &[20; 4])?;
    lab.row("method,iteration,seconds,residual,error");
    METHODS.iter().zip(&traces).for_each(|(name, trace)| lab.row(trace.rows(name)));
    let typical = tensor_core::linalg::norm(&truth) / (truth.len() as f64).sqrt();
    let finals: Vec<f64> = traces.iter().map(|trace| decibels(trace.last_error() * typical)).collect();
    lab.claim(
        "the scaled method is best by iteration 20",
        format!("{}: {} dB", METHODS.join(" / "), listed(finals.clone(), 2)),
        finals[0] > finals[1].max(finals[2]),
    );
    let lines = METHODS.iter().zip(&traces).map(|(name, trace)| {
        Line::of_values(trace.errors.iter().map(|error| decibels(error * typical))).label(*name)
    });
    lab.figure(
        "",
        Figure::new(1, (720, 420))
            .panel(LineChart::new("A video from local measurements", "iteration", "PSNR, dB").lines(lines)),
    );
    lab.figure("-frames", Figure::new(4, (270, 255)).panels(pictures("Original", &truth, &traces)?));
    Ok(())
}

/// A number of measurements, the methods' traces, and the quality of their frames.
type AtCount = (usize, Vec<Trace>, Vec<Array2<f64>>);

/// Runs the three methods at three numbers of measurements, from 1.5 times the unknowns up.
fn at_three_counts(lab: &mut Lab, name: &str, truth: &ArrayD<f64>, rank: usize) -> Result<Vec<AtCount>> {
    let iterations = lab.setting("the iterations of the three methods", [30, 100, 100], [100, 2000, 2000]);
    let unknowns = TubalRank::new(rank).degrees_of_freedom(truth.shape()) as f64 / truth.shape()[1] as f64;
    let at = |ratio: f64| {
        let count = (ratio * unknowns).ceil() as usize;
        let traces = race(truth, rank, count, &iterations)?;
        let qualities =
            traces.iter().map(|trace| quality(&trace.estimate, truth)).collect::<Result<Vec<_>>>()?;
        for (method, quality) in METHODS.iter().zip(&qualities) {
            lab.row(format!("{name},{count},{method},{}", listed(means(quality), 4).replace(" / ", ",")));
        }
        Ok((count, traces, qualities))
    };
    [1.5, 1.75, 2.0].into_iter().map(at).collect()
}

fn means(quality: &Array2<f64>) -> [f64; 3] {
    [0, 1, 2].map(|metric| quality.column(metric).mean().unwrap_or(f64::NAN))
}

pub fn tables(lab: &mut Lab) -> Result<()> {
    let (size, rank) = lab.setting("the frame size and the rank", ((24, 30), 5), ((48, 60), 10));
    lab.row("clip,m,method,psnr,ssim,fsim");
    let mut clips = Vec::new();
    for name in ["akiyo", "carphone", "foreman", "suzie"] {
        clips.extend(
            lab.try_load(&format!("{name}.npy"))?
                .map(|clip| clip.into_dimensionality().map(|clip| (name, clip)))
                .transpose()?,
        );
    }
    if clips.is_empty() {
        clips.push(("pines", lab.load("akiyo.npy")?.0));
    }
    let (mut figure, mut cells) = (Figure::new(4, (250, 235)), Vec::new());
    for (name, clip) in clips {
        let truth = resized(&clip, size, 50)?;
        let results = at_three_counts(lab, name, &truth, rank)?;
        figure = figure.panels(pictures(&format!("{name}, m = {}", results[2].0), &truth, &results[2].1)?);
        cells.extend(
            results.iter().map(|(_, _, qualities)| [0, 1, 2].map(|method| means(&qualities[method]))),
        );
    }
    for (claim, better, worse) in
        [("the scaled method beats LRcCS", 0, 2), ("LRcCS beats the plain method", 2, 1)]
    {
        let wins = [0, 1, 2].map(|metric| {
            cells.iter().filter(|cell| cell[better][metric] > cell[worse][metric]).count() as f64
        });
        let mean = |method: usize| cells.iter().map(|cell| cell[method][0]).sum::<f64>() / cells.len() as f64;
        let measured = format!(
            "in {} of {} cases by PSNR / SSIM / FSIM; mean PSNR {:.2} against {:.2} dB",
            listed(wins, 0),
            cells.len(),
            mean(better),
            mean(worse)
        );
        lab.claim(claim, measured, wins.iter().all(|&wins| wins == cells.len() as f64));
    }
    lab.figure("", figure);
    Ok(())
}

pub fn mri(lab: &mut Lab) -> Result<()> {
    let (size, rank) = lab.setting("the slice size and the rank", ((36, 30), 8), ((72, 60), 12));
    let (volume, _) = lab.load("colin27.nii.gz")?;
    let first = volume.dim().2.saturating_sub(50) / 2;
    let truth = resized(&volume.slice(s![.., ..;-1, first..]).permuted_axes([1, 0, 2]).to_owned(), size, 50)?;
    lab.row("volume,m,method,psnr,ssim,fsim");
    let results = at_three_counts(lab, "mri", &truth, rank)?;
    let psnr = |count: usize| [0, 1, 2].map(|method| means(&results[count].2[method])[0]);
    let gains = [0, 1, 2].map(|method| psnr(2)[method] - psnr(0)[method]);
    let names = METHODS[..3].join(" / ");
    let measured = format!(
        "{names}: {} dB at m = {}, and {} at m = {}",
        listed(psnr(0), 2),
        results[0].0,
        listed(psnr(2), 2),
        results[2].0
    );
    lab.claim(
        "the scaled method is best",
        measured,
        (0..3).map(psnr).all(|psnr| psnr[0] > psnr[1].max(psnr[2])),
    );
    lab.claim(
        "it gains most from more measurements",
        format!("the gains are {} dB", listed(gains, 2)),
        gains[0] > gains[1].max(gains[2]),
    );
    let chart = |(count, _, qualities): &(usize, Vec<Trace>, Vec<Array2<f64>>)| {
        LineChart::new(format!("m = {count}"), "slice", "PSNR, dB").lines(
            METHODS
                .iter()
                .zip(qualities)
                .map(|(name, quality)| Line::of_values(quality.column(0).to_vec()).label(*name)),
        )
    };
    lab.figure("", Figure::new(3, (400, 340)).panels(results.iter().map(chart)));
    lab.figure("-frames", Figure::new(4, (220, 285)).panels(pictures("Original", &truth, &results[2].1)?));
    Ok(())
}
