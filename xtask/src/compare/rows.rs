//! The workloads, and the data that both sides get.

use std::path::Path;

use anyhow::Result;
use benches::stotam_setting;
use ndarray::{Array1, Array2, ArrayD, Axis, s};
use retensor::Factored;
use retensor::sensing::{Entries, Operator};
use tensor_core::linalg::norm;
use tensor_core::random::{self, Stream};

use super::{Args, load, save};

/// The ranks and the target error, or `None` if the row's data is not at hand.
type Prepared = Result<Option<(Vec<usize>, f64)>>;

pub struct Row {
    pub name: &'static str,
    pub about: &'static str,
    pub ours: &'static [&'static str],
    pub peers: &'static [&'static str],
    /// For each of ours, the ratio to beat. A row without is judged on its error on the missing entries.
    pub speedup: Option<&'static [f64]>,
    /// Whether the time is that of one iteration on one thread.
    pub per_iteration: bool,
    pub prepare: fn(&Args, &Path) -> Prepared,
}

const fn speed(
    name: &'static str,
    about: &'static str,
    ours: &'static [&'static str],
    peers: &'static [&'static str],
    speedup: &'static [f64],
    prepare: fn(&Args, &Path) -> Prepared,
) -> Row {
    Row { name, about, ours, peers, speedup: Some(speedup), per_iteration: false, prepare }
}

const fn accuracy(name: &'static str, about: &'static str, prepare: fn(&Args, &Path) -> Prepared) -> Row {
    Row {
        name,
        about,
        ours: &["complete, no flags"],
        peers: &["TensorLy, best setting"],
        speedup: None,
        per_iteration: false,
        prepare,
    }
}

pub const ROWS: [Row; 11] = [
    speed(
        "tucker-30",
        "Tucker completion from 30% of the entries, to 1e-6",
        &["complete"],
        &["TensorLy tucker", "pyTensorlab lmlra_nls"],
        &[50.0],
        |args, folder| tucker(args, folder, [[15, 18, 20], [13, 19, 21]], 0.3),
    ),
    speed(
        "tucker-2",
        "Tucker completion from 2% of the entries, to 1e-6",
        &["complete"],
        &["pyTensorlab lmlra_nls"],
        &[100.0],
        |args, folder| tucker(args, folder, [[10; 3], [9, 11, 9]], 0.02),
    ),
    speed(
        "cp-30",
        "CP completion from 30% of the entries, to 1e-5",
        &["complete"],
        &["pyTensorlab cpd", "TensorLy parafac"],
        &[15.0],
        cp,
    ),
    speed(
        "hosvd",
        "Truncated HOSVD with 1% noise, to within 1% of the peers' error",
        &["decompose, hosvd"],
        &["pyTensorlab mlsvd_rsi", "pyttb hosvd"],
        &[4.0],
        hosvd,
    ),
    speed(
        "ll1",
        "Non-negative LL1 of Salinas-A, to 41.2 dB",
        &["Midas-LL1", "non-negative ALS"],
        &["our NumPy Midas-LL1"],
        &[5.0, 100.0],
        ll1,
    ),
    speed(
        "stotam",
        "StoTAM in its paper's setting, to 1e-10",
        &["StoTAM, paper's step", "StoTAM, default step"],
        &["our NumPy StoTAM"],
        &[10.0, 10.0],
        stotam,
    ),
    Row {
        per_iteration: true,
        ..speed(
            "local",
            "One iteration of Alt-ScalePGD-Min on one thread",
            &["Alt-ScalePGD-Min"],
            &["our NumPy Alt-ScalePGD-Min"],
            &[4.0],
            local,
        )
    },
    accuracy("pines", "Indian Pines from 10% of its entries", |args, folder| {
        real(args, folder, "pines", 0.1, 0.044)
    }),
    accuracy("salinas", "Salinas-A from 10% of its entries", |args, folder| {
        real(args, folder, "salinas_a", 0.1, 0.025)
    }),
    accuracy("akiyo", "Akiyo from 20% of its entries", |args, folder| {
        real(args, folder, "akiyo", 0.2, 0.036)
    }),
    accuracy("hangzhou", "Hangzhou metro from 30% of its entries", |args, folder| {
        real(args, folder, "hangzhou", 0.3, 0.165)
    }),
];

fn cube(args: &Args, side: usize) -> [usize; 3] {
    if args.neighbours { [side - 9, side + 7, side + 3] } else { [side; 3] }
}

pub fn save_sampled(folder: &Path, truth: ArrayD<f64>, share: f64) -> Result<()> {
    let entries = Entries::random(truth.shape(), (share * truth.len() as f64) as usize, 0)?;
    let observed = entries.adjoint(&Array1::ones(entries.measurement_count()))?;
    save(folder, "input", observed.mapv(|mark| if mark > 0.0 { 0.0 } else { f64::NAN }) + &truth)?;
    save(folder, "truth", truth)
}

fn tucker(args: &Args, folder: &Path, ranks: [[usize; 3]; 2], share: f64) -> Prepared {
    let ranks = ranks[usize::from(args.neighbours)];
    save_sampled(folder, random::tucker(&cube(args, 200), &ranks, 0)?.to_dense()?, share)?;
    Ok(Some((ranks.to_vec(), 1e-6)))
}

fn cp(args: &Args, folder: &Path) -> Prepared {
    let rank = if args.neighbours { 29 } else { 25 };
    save_sampled(folder, random::cp(&cube(args, 200), rank, 0)?.to_dense()?, 0.3)?;
    Ok(Some((vec![rank], 1e-5)))
}

fn hosvd(args: &Args, folder: &Path) -> Prepared {
    let ranks = if args.neighbours { [21, 19, 23] } else { [20; 3] };
    let clean = random::tucker(&cube(args, 400), &ranks, 0)?.to_dense()?;
    let noisy = Stream::new(0, "noise").gaussian(clean.raw_dim())
        * (0.01 * norm(&clean) / (clean.len() as f64).sqrt())
        + clean;
    save(folder, "input", noisy.clone())?;
    save(folder, "truth", noisy)?;
    Ok(Some((ranks.to_vec(), 0.0)))
}

/// A real tensor from `--data`, or the shipped sample if that is the one asked for.
pub fn find(args: &Args, name: &str) -> Result<Option<ArrayD<f64>>> {
    let folders = args.data.iter().cloned().chain([crate::workspace().join("crates/retensor-cli/samples")]);
    let found = folders.into_iter().find(|folder| folder.join(format!("{name}.npy")).exists());
    if found.is_none() {
        println!("  skipped: {name}.npy is not in --data\n");
    }
    found.map(|folder| load(&folder, name)).transpose()
}

fn ll1(args: &Args, folder: &Path) -> Prepared {
    let Some(scene) = find(args, "salinas_a")? else { return Ok(None) };
    let (cube, rank) = if args.neighbours {
        (scene.into_dimensionality()?, 13)
    } else {
        (scene.slice_move(s![..80, ..84, ..]), 12)
    };
    let peak = cube.fold(0.0_f64, |peak, &value| peak.max(value));
    let target = peak * 10_f64.powf(-41.2 / 20.0) * (cube.len() as f64).sqrt() / norm(&cube);
    ["input", "truth"].into_iter().try_for_each(|name| save(folder, name, cube.clone().into_dyn()))?;
    Ok(Some((vec![rank; 3], target)))
}

fn stotam(args: &Args, folder: &Path) -> Prepared {
    // At a fixed step, the number of iterations varies tenfold between tensors. These two are near the median.
    let (truth, matrix) = stotam_setting::planted(if args.neighbours { 6 } else { 4 })?;
    save(folder, "measurements", matrix.dot(&truth.flatten()).into_dyn())?;
    save(
        folder,
        "operator",
        matrix.into_shape_with_order([&[stotam_setting::MEASUREMENTS], truth.shape()].concat())?,
    )?;
    save(folder, "truth", truth)?;
    Ok(Some((stotam_setting::RANKS.to_vec(), 1e-10)))
}

fn local(args: &Args, folder: &Path) -> Prepared {
    let (shape, rank, count) =
        if args.neighbours { ([21, 390, 19], 5, 121) } else { ([20, 400, 20], 4, 100) };
    let truth = random::tubal(shape, rank, 2.0, 0)?.to_dense()?;
    let matrices = Stream::new(0, "sensing matrices").gaussian((shape[1], count, shape[0], shape[2]));
    let measurements = Array2::from_shape_fn((shape[1], count), |(slice, row)| {
        (&matrices.slice(s![slice, row, .., ..]) * &truth.index_axis(Axis(1), slice)).sum()
    });
    save(folder, "measurements", measurements.into_dyn())?;
    save(folder, "operator", matrices.into_dyn())?;
    save(folder, "truth", truth)?;
    Ok(Some((vec![rank], 0.0)))
}

fn real(args: &Args, folder: &Path, name: &str, share: f64, target: f64) -> Prepared {
    let Some(truth) = find(args, name)? else { return Ok(None) };
    save_sampled(folder, truth, share)?;
    Ok(Some((Vec::new(), target)))
}
