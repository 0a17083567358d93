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
use super::trace::{fixed, listed};

const ESTIMATORS: [&str; 3] = ["SGD", "SAGA", "SARAH"];
const INERTIAL_STEPS: [usize; 3] = [0, 1, 3];
const BAND_SHOWN: usize = 14;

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
    fn midas(variant: usize, ranks: &[usize], driver: &Driver, tensor: &ArrayD<f64>) -> Result<Self> {
        let (steps, estimator) = (INERTIAL_STEPS[variant / 3], variant % 3);
        let midas = Midas::new(ranks).inertial_steps(steps);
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

/// Writes the table, a chart for each setting, and the pictures of the middle setting.
fn record(
    lab: &mut Lab,
    tensor: &ArrayD<f64>,
    settings: [(usize, usize); 3],
    results: &[Vec<Fitted>],
    by_time: bool,
) -> Result<()> {
    lab.row("terms,term_rank,method,iterations,seconds,rmse,sam,cc,psnr");
    let mut charts = Figure::new(3, (430, 420));
    for ((terms, rank), runs) in settings.into_iter().zip(results) {
        let mut chart = LineChart::new(
            format!("R = {terms}, L = {rank}"),
            if by_time { "seconds" } else { "epoch" },
            "relative residual",
        )
        .log_y();
        for (index, run) in runs.iter().enumerate() {
            let last = run.history[run.history.len() - 1];
            lab.row(format!(
                "{terms},{rank},{},{},{:.2},{}",
                run.name,
                last.iteration,
                last.seconds,
                listed(run.metrics, 4).replace(" / ", ",")
            ));
            // The first few points would squeeze the rest of the chart flat.
            let shown = run.history.iter().filter(|record| record.residual < 4.0 * last.residual);
            let line = Line::new(shown.map(|record| {
                (if by_time { record.seconds } else { record.iteration as f64 }, record.residual)
            }));
            chart = chart.line(line.label(&run.name).colour(index % 8).dashed(run.name.starts_with('0')));
        }
        charts = charts.panel(chart);
    }
    let original =
        Picture::new("Original", tensor.index_axis(Axis(2), BAND_SHOWN).to_owned().into_dimensionality()?);
    let bands: Vec<_> = results[1]
        .iter()
        .map(|run| {
            Picture::new(format!("{}, {:.1} dB", run.name, run.psnr()), run.band.clone())
                .scaled_like(&original)
        })
        .collect();
    lab.figure("", charts);
    lab.figure("-bands", Figure::new(5, (220, 235)).panel(original).panels(bands));
    Ok(())
}

/// All nine variants at each setting. Returns the best PSNR of each setting.
fn variants(
    lab: &mut Lab,
    tensor: &ArrayD<f64>,
    settings: [(usize, usize); 3],
    epochs: usize,
) -> Result<Vec<f64>> {
    let at = |(terms, rank): (usize, usize)| {
        (0..9)
            .into_par_iter()
            .with_max_len(1)
            .map(|variant| Fitted::midas(variant, &vec![rank; terms], &fixed(epochs), tensor))
            .collect()
    };
    let results: Vec<Vec<Fitted>> = settings.into_iter().map(at).collect::<Result<_>>()?;
    let mean = |chosen: [usize; 3]| {
        results.iter().flat_map(|runs| chosen.map(|variant| runs[variant].psnr())).sum::<f64>() / 9.0
    };
    type Claim<'a> = &'a dyn Fn(&dyn Fn(usize) -> f64, usize) -> bool;
    let count = |holds: Claim| {
        results
            .iter()
            .flat_map(|runs| {
                (0..3).map(|case| holds(&|variant| runs[variant].psnr(), case)).collect::<Vec<_>>()
            })
            .filter(|&holds| holds)
            .count()
    };
    let ordered = count(&|psnr, estimator| {
        psnr(6 + estimator) > psnr(3 + estimator) && psnr(3 + estimator) > psnr(estimator)
    });
    let measured = format!(
        "in {ordered} of 9 cases; mean PSNR at t = 0 / 1 / 3 is {} dB",
        listed([0, 3, 6].map(|first| mean([first, first + 1, first + 2])), 2)
    );
    lab.claim("three inertial steps beat one, and one beats none", measured, ordered == 9);
    let helped = count(&|psnr, steps| psnr(3 * steps + 1).min(psnr(3 * steps + 2)) > psnr(3 * steps));
    let measured = format!(
        "SAGA and SARAH both beat SGD in {helped} of 9 cases; mean PSNR of SGD / SAGA / SARAH is {} dB",
        listed([0, 1, 2].map(|first| mean([first, first + 3, first + 6])), 2)
    );
    lab.claim("variance reduction helps", measured, helped == 9);
    let default = |(terms, rank): (usize, usize)| {
        Ok(Fitted::new(
            String::new(),
            &Driver::new(),
            &Als::ll1(&vec![rank; terms]).non_negative(true),
            tensor,
        )?
        .psnr())
    };
    lab.note(format!(
        "our default solver reaches {} dB",
        listed(settings.into_iter().map(default).collect::<Result<Vec<_>>>()?, 2)
    ));
    record(lab, tensor, settings, &results, false)?;
    Ok(results.iter().map(|runs| runs[6..].iter().map(Fitted::psnr).fold(0.0, f64::max)).collect())
}

pub fn table_1(lab: &mut Lab) -> Result<()> {
    const PRINTED: [f64; 3] = [39.95, 41.22, 41.72];
    let (cube, is_salinas) = lab.load("salinas_a.npy")?;
    let tensor = normalized(if is_salinas { cube.slice_move(s![..80, ..84, ..]) } else { cube });
    let best = variants(lab, &tensor, [(2, 15), (3, 12), (4, 10)], 200)?;
    if is_salinas {
        lab.claim(
            &format!("three-step Midas-LL1 reaches {} dB", listed(PRINTED, 2)),
            format!("{} dB", listed(best.clone(), 2)),
            best.iter().zip(PRINTED).all(|(&found, printed)| found >= printed),
        );
    }
    Ok(())
}

pub fn table_2(lab: &mut Lab) -> Result<()> {
    let (tensor, epochs) = (normalized(lab.load("pavia_crop.npy")?.0), lab.setting("epochs", 60, 200));
    variants(lab, &tensor, [(2, 35), (3, 25), (4, 15)], epochs).map(drop)
}

fn against_mvntf(lab: &mut Lab, file: &str, settings: [(usize, usize); 3]) -> Result<()> {
    let (tensor, seconds) = (normalized(lab.load(file)?.0), lab.setting("the seconds for each run", 1, 80));
    let driver = fixed(usize::MAX).time_limit(Duration::from_secs(seconds));
    // Midas-LL1's steps use one thread, so equal time is only fair if MVNTF has one too.
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let at = |(terms, rank): (usize, usize)| {
        let ranks = vec![rank; terms];
        let others = [
            Fitted::new("MVNTF".into(), &driver, &Mvntf::new(&ranks), &tensor),
            Fitted::new("ALS".into(), &driver, &Als::ll1(&ranks).non_negative(true), &tensor),
        ];
        (3..9).map(|variant| Fitted::midas(variant, &ranks, &driver, &tensor)).chain(others).collect()
    };
    let results: Vec<Vec<Fitted>> =
        one_thread.install(|| settings.into_iter().map(at).collect::<Result<_>>())?;
    let best: Vec<f64> =
        results.iter().map(|runs| runs[3..6].iter().map(Fitted::psnr).fold(0.0, f64::max)).collect();
    let [mvntf, als] =
        [6, 7].map(|method| results.iter().map(|runs| runs[method].psnr()).collect::<Vec<_>>());
    let measured = format!(
        "the best three-step variant has {} dB, and MVNTF {}",
        listed(best.clone(), 2),
        listed(mvntf.clone(), 2)
    );
    lab.claim(
        "Midas-LL1 is ahead of MVNTF at equal time",
        measured,
        best.iter().zip(&mvntf).all(|(midas, mvntf)| midas > mvntf),
    );
    lab.note(format!("our default solver has {} dB in the same time", listed(als, 2)));
    record(lab, &tensor, settings, &results, true)
}

pub fn table_3(lab: &mut Lab) -> Result<()> {
    against_mvntf(lab, "carphone.npy", [(3, 20), (4, 14), (5, 10)])
}

pub fn table_4(lab: &mut Lab) -> Result<()> {
    against_mvntf(lab, "foreman.npy", [(3, 20), (4, 15), (5, 10)])
}
