//! Recovery from local measurements: videos and an MRI volume. A frame is a lateral slice.

use anyhow::Result;
use ndarray::{Array2, Array3, ArrayD, ArrayView2, Axis, s};
use tensor_core::linalg::norm;
use tensor_core::metrics::{fsim, rmse, ssim};
use tensor_core::tproduct::{condition_number, incoherence};
use tensor_core::{Factored, Truncate, TubalRank, multi_mode_dot};
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::findings::Lab;
use super::local::{Measuring, Method, Setting};
use super::rules::{Judged, error_at, higher, overtakes};
use super::trace::{Trace, each, listed, mean, median_line};

pub const PAPERS: [Method; 3] = [Method::Scaled, Method::Plain, Method::Lrccs];
/// Multiples of the unknowns that the tables measure.
const OVERSAMPLING: [f64; 3] = [1.5, 1.75, 2.0];
const TRIALS: u64 = 3;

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

/// The time of an iteration on one frame: the design matrix, and its Gram matrix.
fn work((height, width): (usize, usize), rank: usize, count: usize) -> f64 {
    (count * width * (height * 40 + rank * rank * width)) as f64
}

/// A clip, and the step of each method on it.
struct Clip {
    name: &'static str,
    truth: ArrayD<f64>,
    rank: usize,
    steps: [f64; 4],
}

impl Clip {
    /// Tunes the steps at `count` measurements of each frame, on an operator that no trial has.
    fn tuned(
        lab: &mut Lab,
        name: &'static str,
        truth: ArrayD<f64>,
        rank: usize,
        count: usize,
    ) -> Result<Self> {
        lab.differs(
            "other clips; each step is tuned on the residual of a short run, as its own values are lost",
        );
        let mut clip = Self { name, truth, rank, steps: [0.0; 4] };
        for method in PAPERS {
            clip.steps[method as usize] = clip.measuring(method, count, u64::MAX)?.tuned_step(&clip.truth)?;
        }
        let (names, steps) = (PAPERS.map(Method::name).join(" / "), listed(clip.steps[..3].to_vec(), 2));
        lab.note(format!("{name}: the steps of {names} are {steps}"));
        Ok(clip)
    }

    fn measuring(&self, method: Method, count: usize, seed: u64) -> Result<Measuring> {
        let setting = Setting { rank: self.rank, counts: (count, count), is_start_random: false, seed };
        Measuring::new(setting, method, self.truth.shape())
    }

    /// One operator is in memory at a time.
    fn run(&self, method: Method, count: usize, seed: u64, iterations: usize) -> Result<Trace> {
        self.measuring(method, count, seed)?.run(&self.truth, self.steps[method as usize], iterations)
    }

    /// Each method's trials, written to the table and drawn as PSNR against iterations.
    fn compare(
        &self,
        lab: &mut Lab,
        methods: &[Method],
        count: usize,
        iterations: usize,
    ) -> Result<Vec<Vec<Trace>>> {
        lab.row("method,trial,iteration,seconds,residual,error");
        let (mut traces, mut chart) =
            (Vec::new(), LineChart::new("A video from local measurements", "iteration", "PSNR, dB"));
        for &method in methods {
            let runs = (0..TRIALS)
                .map(|seed| self.run(method, count, seed, iterations))
                .collect::<Result<Vec<_>>>()?;
            runs.iter()
                .enumerate()
                .for_each(|(trial, run)| lab.row(run.rows(&format!("{},{trial}", method.name()))));
            let curves =
                each(&runs, |run| each(&run.over_iterations(), |&(at, error)| (at, self.psnr(error))));
            chart = chart.line(median_line(&curves).label(method.name()).colour(method as usize));
            lab.note(format!("{} ends at {:.2} dB", method.name(), mean(&self.psnr_at(&runs, iterations))));
            traces.push(runs);
        }
        lab.figure("", Figure::new(1, (720, 420)).panel(chart));
        Ok(traces)
    }

    fn psnr(&self, relative_error: f64) -> f64 {
        decibels(relative_error * norm(&self.truth) / (self.truth.len() as f64).sqrt())
    }

    fn psnr_at(&self, runs: &[Trace], iteration: usize) -> Vec<f64> {
        each(runs, |run| self.psnr(error_at(&run.over_iterations(), iteration as f64)))
    }

    /// The middle frame, and each of the paper's methods' version of it.
    fn pictures<'a>(&self, title: &str, traces: impl Iterator<Item = &'a Trace>) -> Result<Vec<Picture>> {
        let middle = self.truth.shape()[1] / 2;
        let original = Picture::new(title, frame(&self.truth, middle)?.to_owned()).grey();
        let recovered = PAPERS.iter().zip(traces).map(|(method, trace)| {
            Ok(Picture::new(method.name(), frame(&trace.estimate, middle)?.to_owned())
                .grey()
                .scaled_like(&original))
        });
        [Ok(original.clone())].into_iter().chain(recovered).collect()
    }
}

pub fn video(lab: &mut Lab) -> Result<()> {
    let (reduced, paper) = (((30, 36), 500, 6), ((48, 64), 1600, 10));
    let (size, count, rank) =
        lab.costly("the frame size, m and the rank", reduced, paper, |run| work(run.0, run.2, run.1));
    let truth = resized(&lab.load("carphone.npy")?.0, size, 105)?;
    let clip = Clip::tuned(lab, "carphone", truth, rank, count)?;
    let traces = clip.compare(lab, &Method::ALL, count, 20)?;
    let finals = each(&traces, |runs| clip.psnr_at(runs, 20));
    let leads = finals[1..3].iter().map(|rival| higher(&finals[0], rival, 0.0));
    lab.claim("the scaled method is best by iteration 20 (its lead, in dB)", Judged::in_all(leads));
    lab.figure(
        "-frames",
        Figure::new(4, (270, 255)).panels(clip.pictures("Original", traces.iter().map(|runs| &runs[0]))?),
    );
    Ok(())
}

/// The appendix's long run, and its reason: the tensor is far worse conditioned than the matrix.
pub fn overtake(lab: &mut Lab) -> Result<()> {
    let (reduced, paper) = (((12, 16), 110, 4, 40, 15_000), ((48, 64), 1600, 10, 105, 15_000));
    let (size, count, rank, frames, iterations) =
        lab.costly("the frame size, m, the rank, frames and iterations", reduced, paper, |run| {
            work(run.0, run.2, run.1) * run.3 as f64
        });
    lab.differs("its text does not give the length of the run");
    let truth = resized(&lab.load("carphone.npy")?.0, size, frames)?;
    let matrix = truth
        .view()
        .permuted_axes(vec![0, 2, 1])
        .to_shape(vec![size.0 * size.1, truth.shape()[1], 1])?
        .into_owned();
    for (name, tensor) in [("tensor", &truth), ("matrix", &matrix)] {
        let best: Array3<f64> =
            TubalRank::new(rank).truncate(tensor, None)?.to_dense()?.into_dimensionality()?;
        let (condition, incoherence) = (condition_number(&best, 1e-10)?, incoherence(&best, 1e-10)?);
        let ceiling = decibels(rmse(&best.into_dyn(), tensor)?);
        lab.note(format!("at rank {rank} the {name} has κ = {condition:.0}, μ = {incoherence:.2} and {ceiling:.2} dB at best"));
    }
    let clip = Clip::tuned(lab, "carphone", truth, rank, count)?;
    let traces = clip.compare(lab, &[Method::Plain, Method::Lrccs], count, iterations)?;
    let [plain, lrccs] =
        [0, 1].map(|method| [iterations / 50, iterations].map(|at| clip.psnr_at(&traces[method], at)));
    lab.claim(
        "given long enough, Alt-PGD-Min overtakes LRcCS (in dB)",
        overtakes([&plain[0], &plain[1]], [&lrccs[0], &lrccs[1]]),
    );
    Ok(())
}

/// One clip under one operator: for each of three numbers of measurements, each method's quality of each frame.
struct Scores {
    counts: [usize; 3],
    qualities: Vec<Vec<Array2<f64>>>,
    /// At the most measurements.
    pictures: Vec<Picture>,
}

fn counts(truth: &ArrayD<f64>, rank: usize) -> [usize; 3] {
    let unknowns = TubalRank::new(rank).degrees_of_freedom(truth.shape()) as f64 / truth.shape()[1] as f64;
    OVERSAMPLING.map(|ratio| (ratio * unknowns).ceil() as usize)
}

impl Scores {
    fn new(lab: &mut Lab, clip: &Clip, seed: u64, iterations: [usize; 3]) -> Result<Self> {
        let mut scores =
            Self { counts: counts(&clip.truth, clip.rank), qualities: Vec::new(), pictures: Vec::new() };
        for (index, count) in scores.counts.into_iter().enumerate() {
            let traces = PAPERS.map(|method| clip.run(method, count, seed, iterations[method as usize]));
            let traces = traces.into_iter().collect::<Result<Vec<_>>>()?;
            scores.qualities.push(
                traces.iter().map(|trace| quality(&trace.estimate, &clip.truth)).collect::<Result<_>>()?,
            );
            scores.pictures = clip.pictures(&format!("{}, m = {count}", clip.name), traces.iter())?;
            for method in PAPERS {
                let means =
                    listed([0, 1, 2].map(|metric| scores.mean(index, method, metric)), 4).replace(" / ", ",");
                lab.row(format!("{},{seed},{count},{},{means}", clip.name, method.name()));
            }
        }
        Ok(scores)
    }

    fn mean(&self, count: usize, method: Method, metric: usize) -> f64 {
        self.qualities[count][method as usize].column(metric).mean().unwrap_or(f64::NAN)
    }
}

/// Runs the clips in turn, until there are enough trials. `paper` has the iterations of the paper's three methods.
fn score(
    lab: &mut Lab,
    clips: Vec<(&'static str, ArrayD<f64>)>,
    rank: usize,
    paper: [usize; 3],
) -> Result<Vec<Scores>> {
    let iterations = lab.costly("the iterations of the three methods", [30, 100, 100], paper, |all| {
        all.iter().sum::<usize>() as f64
    });
    lab.differs(
        "its frame size and rank are lost, so ours give 1.5, 1.75 and 2 measurements for each unknown",
    );
    lab.row("clip,trial,m,method,psnr,ssim,fsim");
    let tune = |(name, truth)| {
        let count = counts(&truth, rank)[2];
        Clip::tuned(lab, name, truth, rank, count)
    };
    let clips = clips.into_iter().map(tune).collect::<Result<Vec<_>>>()?;
    let trials = (0..TRIALS.max(clips.len() as u64)).zip(clips.iter().cycle());
    let trials =
        trials.map(|(seed, clip)| Scores::new(lab, clip, seed, iterations)).collect::<Result<Vec<_>>>()?;
    for method in PAPERS {
        let means = [0, 1, 2].map(|count| mean(&each(&trials, |trial| trial.mean(count, method, 0))));
        lab.note(format!("{} averages {} dB at m = {:?}", method.name(), listed(means, 2), trials[0].counts));
    }
    Ok(trials)
}

/// That one method beats another at each number of measurements, by each of the first `metrics`.
fn beats(trials: &[Scores], better: Method, worse: Method, metrics: usize) -> impl Iterator<Item = Judged> {
    (0..metrics).flat_map(|metric| (0..3).map(move |count| (count, metric))).map(move |(count, metric)| {
        let [better, worse] =
            [better, worse].map(|method| each(trials, |trial| trial.mean(count, method, metric)));
        higher(&better, &worse, 0.0)
    })
}

fn table_setting(
    lab: &mut Lab,
    reduced: ((usize, usize), usize),
    paper: ((usize, usize), usize),
) -> ((usize, usize), usize) {
    lab.costly("the frame size and the rank", reduced, paper, |&(size, rank)| {
        work(size, rank, rank * size.1 * (50 + size.0))
    })
}

pub fn tables(lab: &mut Lab) -> Result<()> {
    let (size, rank) = table_setting(lab, ((24, 30), 5), ((48, 60), 10));
    let mut clips = Vec::new();
    for name in ["akiyo", "carphone", "foreman", "suzie"] {
        if let Some(clip) = lab.try_load(&format!("{name}.npy"))? {
            clips.push((name, resized(&clip.into_dimensionality()?, size, 50)?));
        }
    }
    if clips.is_empty() {
        clips.push(("pines", resized(&lab.load("akiyo.npy")?.0, size, 50)?));
    }
    let trials = score(lab, clips, rank, [100, 2000, 2000])?;
    for (better, worse) in [(Method::Scaled, Method::Lrccs), (Method::Lrccs, Method::Plain)] {
        let claim = format!(
            "{} beats {} at each m (its lead in PSNR, then SSIM, then FSIM)",
            better.name(),
            worse.name()
        );
        lab.claim(&claim, Judged::in_all(beats(&trials, better, worse, 3)));
    }
    lab.figure("", Figure::new(4, (250, 235)).panels(trials.into_iter().flat_map(|trial| trial.pictures)));
    Ok(())
}

pub fn mri(lab: &mut Lab) -> Result<()> {
    let (size, rank) = table_setting(lab, ((30, 25), 6), ((72, 60), 12));
    let (volume, _) = lab.load("colin27.nii.gz")?;
    let first = volume.dim().2.saturating_sub(50) / 2;
    let truth = resized(&volume.slice(s![.., ..;-1, first..]).permuted_axes([1, 0, 2]).to_owned(), size, 50)?;
    let trials = score(lab, vec![("MRI", truth)], rank, [50, 2000, 2000])?;
    let leads = PAPERS[1..].iter().flat_map(|&rival| beats(&trials, Method::Scaled, rival, 1));
    lab.claim("the scaled method is best (its lead, in dB)", Judged::in_all(leads));
    let gains =
        PAPERS.map(|method| each(&trials, |trial| trial.mean(2, method, 0) - trial.mean(0, method, 0)));
    let leads = gains[1..].iter().map(|rival| higher(&gains[0], rival, 0.0));
    lab.claim("it gains most from more measurements", Judged::in_all(leads));
    let chart = |(count, qualities): (&usize, &Vec<Array2<f64>>)| {
        let line = |(method, quality): (&Method, &Array2<f64>)| {
            Line::of_values(quality.column(0).to_vec()).label(method.name())
        };
        LineChart::new(format!("m = {count}"), "slice", "PSNR, dB")
            .lines(PAPERS.iter().zip(qualities).map(line))
    };
    lab.figure(
        "",
        Figure::new(3, (400, 340)).panels(trials[0].counts.iter().zip(&trials[0].qualities).map(chart)),
    );
    lab.figure("-frames", Figure::new(4, (220, 285)).panels(trials[0].pictures.clone()));
    Ok(())
}
