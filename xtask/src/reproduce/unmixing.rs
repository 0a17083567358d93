//! Blind unmixing of two scenes that have reference endmembers.

use anyhow::{Result, bail};
use ndarray::{Array2, ArrayD, Axis};
use retensor::{Model, Options, Rank, SolverKind, decompose};
use tensor_core::linalg::norm;
use tensor_core::metrics::match_columns;
use tensor_core::{Factored, Ll1, random};
use tensor_plot::{Figure, Line, LineChart, Picture};

use super::findings::Lab;
use super::rules::higher;
use super::trace::{each, listed, median};

const TERM_RANK: usize = 20;
const SOLVERS: [SolverKind; 2] = [SolverKind::Als, SolverKind::Mvntf];

fn unmix(cube: &ArrayD<f64>, terms: usize, solver: SolverKind, sum_to_one: bool, seed: u64) -> Result<Ll1> {
    let options = Options::new()
        .rank(Rank::Terms(terms, TERM_RANK))
        .solver(solver)
        .non_negative(true)
        .sum_to_one(sum_to_one)
        .seed(seed);
    let Model::Ll1(model) = decompose(cube, &options)?.model else {
        bail!("the decomposition is not in LL1 form")
    };
    Ok(model)
}

pub fn run(lab: &mut Lab) -> Result<()> {
    let mut scenes: Vec<(&str, ArrayD<f64>, Array2<f64>)> = Vec::new();
    for name in ["samson", "jasper"] {
        if let (Some(cube), Some(endmembers)) =
            (lab.try_load(&format!("{name}.npy"))?, lab.try_load(&format!("{name}_endmembers.npy"))?)
        {
            scenes.push((name, cube, endmembers.into_dimensionality()?));
        }
    }
    if scenes.is_empty() {
        lab.stand_in("samson.npy and jasper.npy, with their _endmembers.npy, are not in --data; the shipped sample has no reference, so a planted scene stands in");
        let planted = Ll1::new(
            random::ll1([70, 70, 40], &[TERM_RANK; 3], 0)?
                .factors()
                .clone()
                .map(|factor| factor.mapv(|value| value.max(0.0))),
            &[TERM_RANK; 3],
        )?;
        scenes.push(("planted", planted.to_dense()?, planted.spectra().clone()));
    }
    let seeds = lab.trials(3, 20);
    lab.row("scene,solver,sum_to_one,mean_angle");
    let (mut spectra, mut maps) = (Figure::new(4, (310, 290)), Figure::new(4, (230, 250)));
    for (name, cube, reference) in &scenes {
        let (mut angles, mut unconstrained) = ([[0.0; 2]; 2], Vec::new());
        for sum_to_one in [false, true] {
            for (index, solver) in SOLVERS.into_iter().enumerate() {
                let models = (0..seeds)
                    .map(|seed| unmix(cube, reference.ncols(), solver, sum_to_one, seed))
                    .collect::<Result<Vec<_>>>()?;
                let matchings = models
                    .iter()
                    .map(|model| match_columns(model.spectra(), reference))
                    .collect::<Result<Vec<_>, _>>()?;
                angles[usize::from(sum_to_one)][index] =
                    median(matchings.iter().map(|matching| matching.mean_angle()));
                if !sum_to_one {
                    unconstrained.push(each(&matchings, |matching| matching.mean_angle()));
                }
                lab.row(format!(
                    "{name},{solver},{sum_to_one},{:.4}",
                    angles[usize::from(sum_to_one)][index]
                ));
                for (material, &term) in
                    matchings[0].partners.iter().enumerate().filter(|_| index == 0 && !sum_to_one)
                {
                    let title = format!("{name}, material {}", material + 1);
                    let line = |column: ndarray::ArrayView1<f64>, label| {
                        Line::of_values(&column / norm(&column)).label(label)
                    };
                    let chart = LineChart::new(&title, "band", "")
                        .line(line(models[0].spectra().column(term), "found"))
                        .line(line(reference.column(material), "reference").dashed(true));
                    (spectra, maps) = (
                        spectra.panel(chart),
                        maps.panel(Picture::new(
                            title,
                            models[0].abundances()?.index_axis_move(Axis(0), term),
                        )),
                    );
                }
            }
        }
        lab.claim(
            &format!("on {name}, the default solver's spectra are closer to the reference than MVNTF's"),
            higher(&unconstrained[1], &unconstrained[0], 0.0),
        );
        lab.note(format!("{name}, ALS / MVNTF: {} rad", listed(angles[0], 3)));
        lab.note(format!("{name} with the sum-to-one penalty, ALS / MVNTF: {} rad", listed(angles[1], 3)));
    }
    lab.figure("", spectra);
    lab.figure("-maps", maps);
    Ok(())
}
