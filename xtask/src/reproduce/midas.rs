//! The Midas-LL1 paper's four tables.

use std::time::Duration;

use anyhow::Result;
use ndarray::{Array3, ArrayD, Axis, s};
use rayon::prelude::*;
use retensor::Factored;
use retensor::btd_solvers::{Als, Midas, Mvntf};
use retensor::estimators::{Saga, Sarah, Sgd};
use retensor::solver_core::{Driver, Record, Solver};
use tensor_core::Ll1;
use tensor_core::metrics::{cross_correlation, psnr, rmse, spectral_angle};
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::findings::Lab;
use super::rules::{Judged, higher};
use super::trace::{each, fixed, listed, mean, on_one_thread};

const ESTIMATORS: [&str; 3] = ["SGD", "SAGA", "SARAH"];
const INERTIAL_STEPS: [usize; 3] = [0, 1, 3];
const BAND_SHOWN: usize = 14;
/// The gradient's scalings: divided by the number of fibres, or as printed by their length too.
const SCALINGS: [&str; 2] = ["rescaled", "as printed"];

/// The number of terms R, and their rank L.
type Setting = (usize, usize);

struct Fitted {
    name: String,
    history: Vec<Record>,
    band: ndarray::Array2<f64>,
    /// RMSE, SAM, CC and PSNR.
    metrics: [f64; 4],
}

impl Fitted {
    fn new(
        name: String,
        driver: &Driver,
        solver: &impl Solver<ArrayD<f64>, Model = Ll1>,
        tensor: &ArrayD<f64>,
    ) -> Result<Self> {
        let solution = driver.solve(solver, tensor)?;
        let estimate = solution.model.to_dense()?;
        let metrics = [
            rmse(&estimate, tensor)?,
            spectral_angle(&estimate, tensor)?,
            cross_correlation(&estimate, tensor)?,
            psnr(&estimate, tensor)?,
        ];
        Ok(Self {
            name,
            history: solution.history,
            band: estimate.index_axis(Axis(2), BAND_SHOWN).to_owned().into_dimensionality()?,
            metrics,
        })
    }

    /// Variant 3i + j has the i-th number of inertial steps and the j-th estimator.
    fn midas(midas: &Midas, variant: usize, driver: &Driver, tensor: &ArrayD<f64>) -> Result<Self> {
        let (steps, estimator) = (INERTIAL_STEPS[variant / 3], variant % 3);
        let midas = midas.clone().inertial_steps(steps);
        let midas = match estimator {
            0 => midas.estimator(Sgd::default()),
            1 => midas.estimator(Saga::default()),
            _ => midas.estimator(Sarah::default()),
        };
        Self::new(format!("{steps}-{}", ESTIMATORS[estimator]), driver, &midas, tensor)
    }

    fn psnr(&self) -> f64 {
        self.metrics[3]
    }
}

/// Scaled to run from 0 to 1.
fn normalized(cube: Array3<f64>) -> ArrayD<f64> {
    let (low, high) = cube
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| (low.min(value), high.max(value)));
    ((cube - low) / (high - low)).as_standard_layout().into_owned().into_dyn()
}

/// One setting under one seed. Each trial has a seed of its own, and the settings take turns.
struct Trial {
    setting: Setting,
    /// For each scaling, its variants.
    midas: [Vec<Fitted>; 2],
    rivals: Vec<Fitted>,
}

impl Trial {
    fn new(
        (setting @ (terms, rank), seed): (Setting, u64),
        variants: impl Fn(&Midas) -> Result<Vec<Fitted>>,
        rivals: impl Fn(&[usize], u64) -> Result<Vec<Fitted>>,
    ) -> Result<Self> {
        let ranks = vec![rank; terms];
        let midas = Midas::new(&ranks).seed(seed);
        Ok(Self {
            setting,
            midas: [variants(&midas)?, variants(&midas.printed_scaling(true))?],
            rivals: rivals(&ranks, seed)?,
        })
    }
}

fn seeded(settings: [Setting; 3], rounds: u64) -> impl Iterator<Item = (Setting, u64)> {
    settings.into_iter().cycle().zip(0..3 * rounds)
}

/// One variant's PSNR in each trial.
fn psnrs(trials: &[Trial], scaling: usize, variant: usize) -> Vec<f64> {
    each(trials, |trial| trial.midas[scaling][variant].psnr())
}

/// The mean over the seeds of each setting.
fn by_setting(values: &[f64]) -> String {
    listed(
        (0..3).map(|setting| mean(&values.iter().copied().skip(setting).step_by(3).collect::<Vec<_>>())),
        2,
    )
}

/// Writes the table and each method's means, a chart for each setting and scaling, and the middle setting's pictures.
fn record(lab: &mut Lab, tensor: &ArrayD<f64>, trials: &[Trial], by_time: bool) -> Result<()> {
    lab.differs(
        "its start and its epoch are not stated: ours are uniform on [0, 0.1], and one pass over the entries",
    );
    lab.row("terms,term_rank,seed,scaling,method,iterations,seconds,rmse,sam,cc,psnr");
    for (seed, Trial { setting: (terms, rank), midas, rivals }) in trials.iter().enumerate() {
        for (scaling, runs) in SCALINGS.iter().zip(midas).chain([(&"", rivals)]) {
            for Fitted { name, history, metrics, .. } in runs {
                let (last, metrics) = (history[history.len() - 1], listed(*metrics, 4).replace(" / ", ","));
                lab.row(format!(
                    "{terms},{rank},{seed},{scaling},{name},{},{:.2},{metrics}",
                    last.iteration, last.seconds
                ));
            }
        }
    }
    let mut charts = Figure::new(3, (430, 420));
    for (scaling, title) in SCALINGS.iter().enumerate() {
        for (variant, run) in trials[0].midas[scaling].iter().enumerate() {
            lab.note(format!("{title}, {}: {} dB", run.name, by_setting(&psnrs(trials, scaling, variant))));
        }
        for Trial { setting: (terms, rank), midas, rivals } in &trials[..3] {
            let line = |(index, run): (usize, &Fitted)| {
                // The first few points would squeeze the rest of the chart flat.
                let ceiling = 4.0 * run.history[run.history.len() - 1].residual;
                let shown = run.history.iter().filter(|record| record.residual < ceiling);
                let point = |record: &Record| {
                    (if by_time { record.seconds } else { record.iteration as f64 }, record.residual)
                };
                Line::new(shown.map(point))
                    .label(&run.name)
                    .colour(index % 8)
                    .dashed(run.name.starts_with('0'))
            };
            let runs = midas[scaling].iter().chain(rivals.iter().filter(|_| by_time));
            let x_label = if by_time { "seconds" } else { "epoch" };
            let chart =
                LineChart::new(format!("R = {terms}, L = {rank}, {title}"), x_label, "relative residual");
            charts = charts.panel(chart.log_y().lines(runs.enumerate().map(line)));
        }
    }
    for (rival, run) in trials[0].rivals.iter().enumerate() {
        lab.note(format!(
            "{}: {} dB",
            run.name,
            by_setting(&each(trials, |trial| trial.rivals[rival].psnr()))
        ));
    }
    let original =
        Picture::new("Original", tensor.index_axis(Axis(2), BAND_SHOWN).to_owned().into_dimensionality()?);
    let band = |run: &Fitted| {
        Picture::new(format!("{}, {:.1} dB", run.name, run.psnr()), run.band.clone()).scaled_like(&original)
    };
    let bands: Vec<_> = trials[1].midas[0].iter().chain(&trials[1].rivals).map(band).collect();
    lab.figure("", charts);
    lab.figure("-bands", Figure::new(4, (220, 235)).panel(original).panels(bands));
    Ok(())
}

/// Judges, under each scaling, that the first variant of each pair beats the second.
fn claim_leads(lab: &mut Lab, trials: &[Trial], claim: &str, pairs: &[(usize, usize)]) {
    for (scaling, name) in SCALINGS.iter().enumerate() {
        let lead = |&(better, worse): &(usize, usize)| {
            higher(&psnrs(trials, scaling, better), &psnrs(trials, scaling, worse), 0.0)
        };
        lab.claim(&format!("{name}: {claim} (the leads, in dB)"), Judged::in_all(pairs.iter().map(lead)));
    }
}

fn default_solver(ranks: &[usize], seed: u64, driver: &Driver, tensor: &ArrayD<f64>) -> Result<Fitted> {
    Fitted::new("Our default".into(), driver, &Als::ll1(ranks).non_negative(true).seed(seed), tensor)
}

/// All nine variants at each setting.
fn variants(
    lab: &mut Lab,
    tensor: &ArrayD<f64>,
    settings: [Setting; 3],
    epochs: usize,
) -> Result<Vec<Trial>> {
    let rounds = lab.costly("seeds for each setting", 1, 3, |&rounds| rounds as f64);
    let all = |midas: &Midas| {
        (0..9)
            .into_par_iter()
            .with_max_len(1)
            .map(|variant| Fitted::midas(midas, variant, &fixed(epochs), tensor))
            .collect()
    };
    let ours = |ranks: &[usize], seed| Ok(vec![default_solver(ranks, seed, &Driver::new(), tensor)?]);
    let trials =
        seeded(settings, rounds).map(|trial| Trial::new(trial, all, ours)).collect::<Result<Vec<_>>>()?;
    claim_leads(
        lab,
        &trials,
        "three inertial steps beat one, and one beats none",
        &[(6, 3), (7, 4), (8, 5), (3, 0), (4, 1), (5, 2)],
    );
    claim_leads(lab, &trials, "SAGA and SARAH beat SGD", &[(1, 0), (2, 0), (4, 3), (5, 3), (7, 6), (8, 6)]);
    record(lab, tensor, &trials, false)?;
    Ok(trials)
}

pub fn table_1(lab: &mut Lab) -> Result<()> {
    /// The paper's PSNR for three inertial steps: each estimator's at each setting.
    const PRINTED: [[f64; 3]; 3] =
        [[39.231, 39.886, 40.877], [39.934, 41.218, 41.606], [39.946, 40.644, 41.715]];
    let (cube, is_salinas) = lab.load("salinas_a.npy")?;
    let tensor = normalized(if is_salinas { cube.slice_move(s![..80, ..84, ..]) } else { cube });
    let trials = variants(lab, &tensor, [(2, 15), (3, 12), (4, 10)], 200)?;
    for (scaling, name) in SCALINGS.iter().enumerate().filter(|_| is_salinas) {
        let excess = |(estimator, printed): (usize, [f64; 3])| {
            higher(&psnrs(&trials, scaling, 6 + estimator), &printed.repeat(trials.len() / 3), -0.5)
        };
        let claim =
            format!("{name}: each three-step variant is at most 0.5 dB below the paper's PSNR (its excess)");
        lab.claim(&claim, Judged::in_all(PRINTED.into_iter().enumerate().map(excess)));
    }
    Ok(())
}

pub fn table_2(lab: &mut Lab) -> Result<()> {
    lab.differs("a 100 × 100 crop of another Pavia scene");
    let epochs = lab.costly("epochs", 60, 200, |&epochs| epochs as f64);
    let tensor = normalized(lab.load("pavia_crop.npy")?.0);
    variants(lab, &tensor, [(2, 35), (3, 25), (4, 15)], epochs).map(drop)
}

fn against_mvntf(lab: &mut Lab, file: &str, settings: [Setting; 3]) -> Result<()> {
    lab.differs("a shorter clip; one thread each; MVNTF is stopped by time alone");
    let seconds = lab.costly("the seconds for each run", 2, 80, |&seconds| seconds as f64);
    let (tensor, driver) =
        (normalized(lab.load(file)?.0), fixed(usize::MAX).time_limit(Duration::from_secs(seconds)));
    let inertial =
        |midas: &Midas| (3..9).map(|variant| Fitted::midas(midas, variant, &driver, &tensor)).collect();
    let rivals = |ranks: &[usize], seed| {
        let mvntf = Fitted::new("MVNTF".into(), &driver, &Mvntf::new(ranks).seed(seed), &tensor)?;
        Ok(vec![mvntf, default_solver(ranks, seed, &driver, &tensor)?])
    };
    let trials: Vec<Trial> =
        on_one_thread(|| seeded(settings, 1).map(|trial| Trial::new(trial, inertial, rivals)).collect())?;
    let mvntf = each(&trials, |trial| trial.rivals[0].psnr());
    for (scaling, name) in SCALINGS.iter().enumerate() {
        let leads = (3..6).map(|variant| higher(&psnrs(&trials, scaling, variant), &mvntf, 0.0));
        lab.claim(
            &format!("{name}: each three-step variant beats MVNTF at equal time (its lead, in dB)"),
            Judged::in_all(leads),
        );
    }
    claim_leads(lab, &trials, "three inertial steps beat one at equal time", &[(3, 0), (4, 1), (5, 2)]);
    record(lab, &tensor, &trials, true)
}

pub fn table_3(lab: &mut Lab) -> Result<()> {
    against_mvntf(lab, "carphone.npy", [(3, 20), (4, 14), (5, 10)])
}

pub fn table_4(lab: &mut Lab) -> Result<()> {
    against_mvntf(lab, "foreman.npy", [(3, 20), (4, 15), (5, 10)])
}
