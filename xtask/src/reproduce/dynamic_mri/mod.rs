//! Recovery from local measurements in the paper's first application: each frame has its own samples of k-space.

mod alternation;
mod cases;
mod tuning;

use anyhow::Result;
use ndarray::{Array3, Axis};
use rayon::prelude::*;
use retensor::operators::{Complex32, Complex64, Element, Map};
use retensor::{Factored, Options};
use tensor_plot::{Figure, Picture};

use self::cases::Case;
use super::clips::PAPERS;
use super::findings::Lab;
use super::local::Method;
use super::rules::{Judged, less_by};
use super::trace::each;

/// What one case gave.
struct Results {
    /// Of the paper's three methods.
    errors: [f64; 3],
    default_error: f64,
    note: String,
    rows: Vec<String>,
    pictures: Vec<Picture>,
}

pub fn run(lab: &mut Lab) -> Result<()> {
    let iterations =
        lab.costly("the iterations of each setting and of the best", [20, 150], [100, 2000], |own| {
            (10 * own[0] + own[1]) as f64
        });
    lab.differs("it has no such run; its methods get a damped V step, the measured samples back, and settings tuned on the truth");
    let cases = cases::load(lab)?;
    let results = cases.par_iter().map(|case| compare(case, iterations)).collect::<Result<Vec<_>>>()?;
    lab.row("series,mask,method,error,undamped error,rank,tube mode,spectral start,damping,step,iteration");
    for own in &results {
        lab.note(&own.note);
        own.rows.iter().for_each(|row| lab.row(row));
    }
    let papers = [0, 1, 2].map(|method| each(&results, |own| own.errors[method]));
    let leads = papers[1..].iter().map(|rival| less_by(1.0, &papers[0], rival));
    lab.claim("the scaled method has less error than Alt-PGD-Min, and than LRcCS", Judged::in_all(leads));
    let best = each(&results, |own| own.errors.into_iter().fold(f64::INFINITY, f64::min));
    let ours = each(&results, |own| own.default_error);
    lab.claim("our default has less error than the best of the three", less_by(1.0, &ours, &best));
    lab.figure("", Figure::new(6, (220, 215)).panels(results.into_iter().flat_map(|own| own.pictures)));
    Ok(())
}

fn compare(case: &Case, iterations: [usize; 2]) -> Result<Results> {
    let (title, label) =
        (format!("{} {}", case.name, case.pattern), format!("{},{}", case.name, case.pattern));
    let original = middle_frame(&title, &case.kspace)?;
    let (mut rows, mut summaries, mut pictures) = (Vec::new(), Vec::new(), vec![original.clone()]);
    let mut record = |name: &str, kspace: &Array3<Complex64>, remark: &str, columns: &str| {
        let error = case.error(kspace);
        rows.push(format!("{label},{name},{error:.5},{columns}"));
        summaries.push(format!("{name} {error:.3}{remark}"));
        pictures.push(middle_frame(name, kspace)?.scaled_like(&original));
        anyhow::Ok(error)
    };
    record("Zero filling", &case.measured(), "", ",,,,,,")?;
    let mut errors = [0.0; 3];
    for (method, error) in PAPERS.into_iter().zip(&mut errors) {
        let tuning::Tuned { best, undamped_error } = case.tuned(method, iterations)?;
        let alternation::Setting { rank, is_start_spectral, damping, step, .. } = best.setting;
        let tubes = if method == Method::Lrccs { String::new() } else { best.tube_mode.to_string() };
        let columns = format!(
            "{undamped_error:.5},{rank},{tubes},{is_start_spectral},{damping},{step},{}",
            best.iteration
        );
        *error = record(method.name(), &best.kspace, &format!(" at rank {rank}"), &columns)?;
    }
    let default_error = record(Method::Default.name(), &by_default(case)?, "", ",,,,,,")?;
    Ok(Results { errors, default_error, note: format!("{title}: {}", summaries.join(", ")), rows, pictures })
}

/// The k-space of what `retensor recover --instrument fourier` gives.
fn by_default(case: &Case) -> Result<Array3<Complex64>> {
    let scan = retensor::mri::Scan::new(case.measured().mapv(Complex32::narrow).into_dyn());
    let outcome =
        retensor::reconstruct_mri(&scan.mask(case.mask.clone().into_dyn()).prepare()?, &Options::default())?;
    cases::spectra(&cases::complex(outcome.model.to_dense()?)?)
}

/// Its magnitude.
fn middle_frame(title: &str, kspace: &Array3<Complex64>) -> Result<Picture> {
    let spectrum = kspace.index_axis(Axis(2), kspace.dim().2 / 2);
    let frame = Map::identity(spectrum.shape())?.centred_fourier(2)?.adjoint(&spectrum)?;
    Ok(Picture::new(title, frame.mapv(Complex64::norm).into_dimensionality()?).grey())
}
