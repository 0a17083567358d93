//! `--instrument fourier`: complex images from k-space.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ndarray::{ArrayD, Axis, Zip};
use retensor::Factored;
use retensor::mri::{Complex32, Named, Scan};
use tensor_io::{Dataset, Metadata, ReadOptions};

use super::{Shown, conclude};
use crate::args::Recover;
use crate::complex::with_parts;
use crate::job::Job;

pub fn run(args: &Recover, mut job: Job<'_>) -> Result<()> {
    let input =
        args.measurements.as_ref().or(args.simulate.as_ref()).context("give --measurements or --simulate")?;
    let given = read(input, &mut job)?;
    let source = given.metadata.clone();
    ensure!(
        source.is_complex() || args.simulate.is_some(),
        "{} is real, but k-space is complex; to measure an image and recover it, give it as --simulate",
        input.display()
    );
    let simulated = args.simulate.is_some().then(|| given.clone());
    let given = Named::new(complex(given)?, args.modes.as_deref().unwrap_or(source.mode_names()));
    let scan = match simulated {
        Some(_) => Scan::simulated(given, args.scene.noise.unwrap_or(0.0), args.job.seed),
        None => Scan::new(given),
    };
    let acquisition = described(scan, &source, args, &mut job)?.prepare()?;
    acquisition.notes().iter().for_each(|note| job.note(note));

    let shape = [acquisition.shape(), vec![2]].concat();
    let metadata = Metadata::default().complex(true).with_mode_names(&acquisition.mode_names());
    let truth = match simulated {
        Some(truth) => Some(with_parts(truth)?),
        None => job.truth(&shape, &ReadOptions::new().complex())?,
    };
    let outcome = job.solve(&shape, &metadata, |options| {
        retensor::reconstruct_mri(&acquisition, &args.scene.apply(options))
    })?;
    let shown = || -> Result<Shown> {
        Ok((
            acquisition.kspace_picture()?,
            acquisition.zero_filled()?.to_dense()?,
            acquisition.picture_modes(),
        ))
    };
    conclude(&job, &outcome, (input, &metadata), truth.as_ref(), acquisition.sample_count(), Some(&shown))
}

/// With all that the flags and the k-space's own file say of it.
fn described(mut scan: Scan, source: &Metadata, args: &Recover, job: &mut Job<'_>) -> Result<Scan> {
    let mut named = |path: &Path| -> Result<(ArrayD<Complex32>, Vec<String>)> {
        let dataset = read(path, job)?;
        // With --modes, every array follows the k-space, whatever its file calls the modes.
        let names = if args.modes.is_some() { Vec::new() } else { dataset.metadata.mode_names().to_vec() };
        Ok((complex(dataset)?, names))
    };
    if let Some(path) = &args.mask {
        let (mask, names) = named(path)?;
        scan = scan.mask(Named::new(mask.mapv(|value| value.l1_norm() > 0.0), &names));
    } else if let Some(columns) = source.sampled_columns() {
        scan = scan.mask(Named::new(ndarray::arr1(columns).into_dyn(), &["column"]));
    }
    if let Some(path) = &args.trajectory {
        let (trajectory, names) = named(path)?;
        ensure!(
            trajectory.iter().all(|value| value.im == 0.0),
            "the trajectory is complex; give its real and imaginary parts as a last mode of two coordinates"
        );
        scan = scan.trajectory(Named::new(trajectory.mapv(|value| value.re), &names));
    }
    scan = match &args.coils {
        Some(word) if word.as_os_str() == "auto" => scan.estimate_maps(),
        Some(path) => named(path).map(|(maps, names)| scan.maps(Named::new(maps, &names)))?,
        None => scan,
    };
    scan = args.shape.iter().fold(scan, |scan, shape| scan.shape(shape));
    Ok(source.crop().into_iter().fold(scan, |scan, [rows, columns]| scan.crop(rows, columns)))
}

fn read(path: &Path, job: &mut Job<'_>) -> Result<Dataset> {
    let dataset = tensor_io::read(path, &ReadOptions::new().complex())?;
    job.note_reading(&dataset.metadata);
    Ok(dataset)
}

fn complex(dataset: Dataset) -> Result<ArrayD<Complex32>> {
    let is_complex = dataset.metadata.is_complex();
    let values = dataset.into_dense()?;
    if !is_complex {
        return Ok(values.mapv(|value| (value as f32).into()));
    }
    let [real, imaginary] = [0, 1].map(|part| values.index_axis(Axis(values.ndim() - 1), part));
    Ok(Zip::from(real)
        .and(imaginary)
        .par_map_collect(|&real, &imaginary| Complex32::new(real as f32, imaginary as f32)))
}
