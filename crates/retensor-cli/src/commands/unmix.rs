//! `retensor unmix`.

use std::time::Instant;

use anyhow::{Result, bail};
use ndarray::{ArrayD, Axis, Ix3};
use retensor::UnmixOptions;
use retensor_report::UnmixingReport;
use tensor_io::{Dataset, Metadata, Output, Values};

use crate::args::Unmix;
use crate::cluster::Cluster;
use crate::reading::question_growth;
use crate::saving::{check_distinct, saved, write};
use crate::summary::Summary;

pub fn run(args: &Unmix, cluster: &Cluster) -> Result<()> {
    let paths = [&args.output, &args.spectra, &args.brightness, &args.save_model, &args.report];
    cluster.start_threads(args.threads)?;
    check_distinct(&paths)?;
    let [maps, spectra, brightness, model, page] =
        paths.map(|path| path.as_ref().map(Output::create).transpose());
    let [maps, spectra, brightness, model, page] = [maps?, spectra?, brightness?, model?, page?];
    model.iter().try_for_each(Output::check_model)?;

    let mut dataset = tensor_io::read(&args.scene, &args.reading.options(args.missing).complex())?;
    if dataset.metadata.is_complex() {
        bail!("unmix takes real values, and these are complex; give their magnitude");
    }
    if dataset.shape().len() != 3 {
        bail!(
            "the scene has shape {:?}, but must be rows × columns × bands; --shape folds a matrix of pixels",
            dataset.shape()
        );
    }
    let mut notes = dataset.metadata.notes().to_vec();
    notes.extend(question_growth(dataset.shape(), &dataset.metadata)?);
    notes.extend(crate::gaps::mark(
        &mut dataset,
        args.missing,
        args.mask.as_deref(),
        args.reading.shape.is_some(),
        cluster,
    )?);
    let (metadata, scene) = (dataset.metadata.clone(), dataset.into_dense()?.into_dimensionality::<Ix3>()?);
    let band_mode = args.band_mode.map_or_else(|| named_band_mode(&metadata), usize::from);
    let scene = scene.permuted_axes([[1, 2, 0], [0, 2, 1], [0, 1, 2]][band_mode]);
    let (rows, columns, bands) = scene.dim();

    let began = Instant::now();
    let found = retensor::unmix(
        &scene,
        &args.materials.into_iter().fold(UnmixOptions::new().seed(args.seed), UnmixOptions::materials),
    )?;
    let seconds = began.elapsed().as_secs_f64();
    drop(scene);

    let numbered = || ("band".to_owned(), (1..=bands).map(|band| band.to_string()).collect());
    let (band_name, labels) =
        metadata.band_labels(band_mode).filter(|(_, labels)| labels.len() == bands).unwrap_or_else(numbered);
    let title = args.scene.file_name().unwrap_or_default().to_string_lossy();
    let report = UnmixingReport::new(title, &found)
        .bands(&band_name, &labels)
        .units(metadata.units().unwrap_or_default())
        .notes(&notes);
    if let Some(output) = model {
        output
            .write_model(&saved(
                found.to_ll1()?.into(),
                "converged",
                &Default::default(),
                &Metadata::default(),
            ))?
            .commit()?;
    }
    let (names, on_grid) =
        (report.names(), |names: &[String]| metadata.of_maps([rows, columns], band_mode, names));
    let tensors: [(_, ArrayD<f64>, _); 3] = [
        (
            maps,
            found.abundances.view().permuted_axes([1, 2, 0]).as_standard_layout().into_owned().into_dyn(),
            on_grid(&names),
        ),
        (
            brightness,
            found.brightness.clone().insert_axis(Axis(2)).into_dyn(),
            on_grid(&["brightness".to_owned()]),
        ),
        (spectra, found.spectra.clone().into_dyn(), Metadata::of_wide_table(&band_name, &labels, &names)),
    ];
    for ((output, tensor, metadata), white) in tensors.into_iter().zip([Some(1.0), Some(2.0), None]) {
        match (output, white) {
            (Some(output), Some(white)) if output.is_picture() => write(
                &output,
                &tensor
                    .mapv(
                        |value| if value.is_nan() { 0.0 } else { (255.0 * value / white).round().min(255.0) },
                    )
                    .into(),
            )?,
            (Some(output), _) => write(&output, &Dataset::new(Values::Dense(tensor), metadata))?,
            (None, _) => {}
        }
    }
    if let Some(output) = page {
        output.write_bytes(report.to_html()?.as_bytes())?.commit()?;
    }
    let mut summary = Summary::default();
    summary.warnings = report.warnings();
    if args.json {
        summary.details = report.details();
    }
    summary.set("solve_seconds", seconds);
    summary.print(&report.to_text(), args.json, args.quiet)
}

/// NetCDF files often have their bands first.
fn named_band_mode(metadata: &Metadata) -> usize {
    let is_bands = |name: &str| {
        ["band", "wave", "wl", "spectr", "channel"].iter().any(|start| name.to_lowercase().starts_with(start))
    };
    (0..3).find(|&mode| metadata.labels(mode).is_some_and(|(name, _)| is_bands(name))).unwrap_or(2)
}
