//! Blind unmixing beside N-FINDR and VCA, on synthetic scenes and on two real ones that have references.

mod rivals;
mod scenes;

use std::time::Instant;

use anyhow::Result;
use ndarray::{Array2, Array3, Axis};
use retensor::{UnmixOptions, unmix};
use tensor_core::linalg::norm;
use tensor_core::metrics::match_columns;
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::findings::Lab;
use super::rules::{Judged, less_by};
use super::trace::{each, listed, mean};

/// The numbers of materials and the signal-to-noise ratios.
const SETTINGS: [(usize, f64); 9] =
    [(3, 20.0), (3, 30.0), (3, 40.0), (5, 20.0), (5, 30.0), (5, 40.0), (8, 20.0), (8, 30.0), (8, 40.0)];

/// The mean angles of ours, N-FINDR and VCA. Each rival gets the best of its variants, picked with the truth in hand.
fn angles(scene: &Array3<f64>, truth: &Array2<f64>, seed: u64) -> Result<[f64; 3]> {
    let (count, pixels) =
        (truth.ncols(), scene.to_shape((scene.len() / truth.nrows(), truth.nrows()))?.into_owned());
    let best = |variants: Vec<Array2<f64>>| {
        variants.iter().try_fold(f64::INFINITY, |best, spectra| {
            match_columns(spectra, truth).map(|matching| best.min(matching.mean_angle()))
        })
    };
    let ours = unmix(scene, &UnmixOptions::new().materials(count).seed(seed))?.spectra;
    Ok([
        best(vec![ours])?,
        best(rivals::n_findr(&pixels, count, seed)?)?,
        best(rivals::vca(&pixels, count, seed)?)?,
    ])
}

fn judge(lab: &mut Lab, name: &str, trials: &[[f64; 3]]) {
    let [ours, n_findr, vca] = [0, 1, 2].map(|method| each(trials, |angles| angles[method]));
    let ahead = trials.iter().filter(|[ours, n_findr, vca]| ours < n_findr && ours < vca).count();
    lab.note(format!(
        "{name}, ours / N-FINDR / VCA: {} rad; ahead of both in {ahead} of {}",
        listed([&ours, &n_findr, &vca].map(|own| mean(own)), 4),
        trials.len()
    ));
    lab.claim(
        &format!("{name}: the spectra are closer than N-FINDR's and VCA's"),
        Judged::in_all([less_by(1.0, &ours, &n_findr), less_by(1.0, &ours, &vca)]),
    );
}

pub fn run(lab: &mut Lab) -> Result<()> {
    let seeds = lab.trials(2, 10);
    lab.row("scene,materials,decibels,seed,ours,n_findr,vca,estimated_materials");
    for kind in scenes::KINDS {
        let (mut trials, mut counted) = (Vec::new(), 0);
        for ((materials, decibels), seed) in
            SETTINGS.into_iter().flat_map(|setting| (0..seeds).map(move |seed| (setting, seed)))
        {
            let (scene, truth) = scenes::synthetic(kind, materials, decibels, seed)?;
            let (found, estimate) =
                (angles(&scene, &truth, seed)?, unmix(&scene, &UnmixOptions::new())?.spectra.ncols());
            lab.row(format!(
                "{kind:?},{materials},{decibels},{seed},{:.4},{:.4},{:.4},{estimate}",
                found[0], found[1], found[2]
            ));
            trials.push(found);
            counted += usize::from(estimate == materials);
        }
        judge(lab, &format!("{kind:?}"), &trials);
        lab.note(format!("{kind:?}: the number of materials is estimated rightly in {counted}"));
    }
    let mut figures = (Figure::new(4, (310, 290)), Figure::new(4, (230, 250)));
    let mut has_real = false;
    for name in ["samson", "jasper"] {
        let [scene, spectra, maps] =
            ["", "_endmembers", "_abundances"].map(|part| lab.try_load(&format!("{name}{part}.npy")));
        let (Some(scene), Some(spectra), Some(maps)) = (scene?, spectra?, maps?) else {
            lab.note(format!("{name}.npy, with its _endmembers.npy and _abundances.npy, is not in --data"));
            continue;
        };
        let (scene, spectra, maps): (Array3<f64>, Array2<f64>, Array3<f64>) =
            (scene.into_dimensionality()?, spectra.into_dimensionality()?, maps.into_dimensionality()?);
        let trials =
            (0..seeds.max(5)).map(|seed| angles(&scene, &spectra, seed)).collect::<Result<Vec<_>>>()?;
        judge(lab, name, &trials);
        (figures, has_real) = (show(lab, name, &scene, &spectra, Some(maps), figures)?, true);
    }
    if !has_real {
        let (scene, spectra) = scenes::synthetic(scenes::Kind::Mixed, 4, 30.0, 0)?;
        figures = show(lab, "synthetic", &scene, &spectra, None, figures)?;
    }
    lab.figure("", figures.0);
    lab.figure("-maps", figures.1);
    Ok(())
}

/// Adds a scene's spectra and maps to the figures, and notes the error of the maps.
fn show(
    lab: &mut Lab,
    name: &str,
    scene: &Array3<f64>,
    truth: &Array2<f64>,
    maps: Option<Array3<f64>>,
    mut figures: (Figure, Figure),
) -> Result<(Figure, Figure)> {
    let began = Instant::now();
    let found = unmix(scene, &UnmixOptions::new().materials(truth.ncols()))?;
    let (seconds, partners) = (began.elapsed().as_secs_f64(), match_columns(&found.spectra, truth)?.partners);
    if let Some(maps) = maps {
        let maps = if maps.dim() == found.abundances.dim() { maps } else { maps.permuted_axes([2, 0, 1]) };
        let rmse = norm(&(found.abundances.select(Axis(0), &partners) - &maps)) / (maps.len() as f64).sqrt();
        let estimate = unmix(scene, &UnmixOptions::new())?.spectra.ncols();
        lab.note(format!(
            "{name}: abundance RMSE {rmse:.4}, in {seconds:.2} s; {estimate} materials are estimated"
        ));
    }
    for (material, &partner) in partners.iter().enumerate() {
        let title = format!("{name}, material {}", material + 1);
        let line =
            |column: ndarray::ArrayView1<f64>, label| Line::of_values(&column / norm(&column)).label(label);
        let chart = LineChart::new(&title, "band", "")
            .line(line(found.spectra.column(partner), "found"))
            .line(line(truth.column(material), "reference").dashed(true));
        figures = (
            figures.0.panel(chart),
            figures.1.panel(Picture::new(title, found.abundances.index_axis(Axis(0), partner).to_owned())),
        );
    }
    Ok(figures)
}
