//! The span of the materials' spectra, and the noise around it.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use rayon::prelude::*;
use tensor_core::Result;
use tensor_core::linalg::{eigh, gram, matmul, solve_gram};
use tensor_core::random::Stream;

use super::pixels::Pixels;
use crate::terms::column_energies;

pub(super) const MAX_MATERIALS: usize = 32;
/// The spectra are found from at most this many pixels.
pub(super) const SAMPLE: usize = 1 << 16;
/// Gaps in a smaller sample are drawn so many times, from a model with this many components beyond the materials.
const SAMPLE_WITH_GAPS: usize = 1 << 13;
const DRAWS: usize = 16;
const SPARE_COMPONENTS: usize = 4;
/// A band with more than this many times the median noise is weighted down to that.
const NOISY: f64 = 5.0;
/// A component stands above white noise at this many times the largest that the noise would give.
const ABOVE_NOISE: f64 = 1.1;
/// The materials vary from pixel to pixel if the next component is this many times that largest.
const VARIES: f64 = 2.5;
/// Spectra of one material commonly differ by this angle, so in such a scene a further one must turn the pixels by more.
const SAME_MATERIAL: f64 = 0.05;
/// Singular values from a Gram matrix are rounding error below this share of the largest.
const ROUNDING: f64 = 1e-7;
const BLOCK: usize = 512;

pub(super) struct Subspace {
    /// Orthonormal, for pixels whose bands are multiplied by `weights`.
    pub(super) basis: Array2<f64>,
    pub(super) weights: Array1<f64>,
    /// The deviation of a pixel along one direction, from noise or from the materials' own variation.
    pub(super) scatter: f64,
    /// Whether that is far more than white noise, as in most real scenes.
    pub(super) varies: bool,
    pub(super) above_noise: usize,
}

/// The pixels' root mean square along each principal direction, and those directions.
fn components(sample: &Array2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let (energies, directions) = eigh(&(gram(sample) / sample.nrows() as f64))?;
    let sizes = energies
        .slice(s![..sample.nrows().min(sample.ncols())])
        .mapv(|energy| energy.max(ROUNDING.powi(2) * energies[0]).sqrt());
    Ok((sizes, directions))
}

fn root_mean_square(sizes: ArrayView1<f64>) -> Option<f64> {
    sizes.pow2().mean().map(f64::sqrt)
}

impl Subspace {
    pub(super) fn of(
        pixels: &Pixels<'_>,
        given: Option<usize>,
        most: usize,
        stream: &mut Stream,
    ) -> Result<Self> {
        let mut draw = |count| {
            stream
                .subset(pixels.places.len(), count)
                .into_iter()
                .map(|place| pixels.places[place])
                .collect::<Vec<_>>()
        };
        let mut sample = pixels.gather(&draw(SAMPLE))?;
        let known_share = sample.iter().filter(|value| !value.is_nan()).count() as f64 / sample.len() as f64;
        if known_share < 1.0 {
            let count = given.unwrap_or(MAX_MATERIALS / 4) + SPARE_COMPONENTS;
            sample = with_gaps_drawn(&pixels.gather(&draw(SAMPLE_WITH_GAPS))?, count, stream)?;
        }
        let weights = band_weights(&sample)?;
        sample *= &weights;
        let (sizes, directions) = components(&sample)?;
        let (count, bands) = (sample.nrows() as f64, sample.ncols() as f64);
        let edge = (1.0 + (bands / count).sqrt()) / (bands / count).max(1.0).sqrt();
        let noise_beyond =
            |kept: usize| root_mean_square(sizes.slice(s![kept..;1])).unwrap_or(ROUNDING * sizes[0]);
        let stands_out = |kept: usize, factor: f64| {
            sizes
                .get(kept)
                .is_some_and(|&size| size > factor * edge * noise_beyond((kept + 1).min(sizes.len())))
        };
        let flat = (1..most).find(|&kept| !stands_out(kept, ABOVE_NOISE)).unwrap_or(most);
        let materials = match given {
            Some(count) => count,
            // A scene that is only mixtures and noise has a step down to a flat floor.
            None if flat < most && flat <= 3 * turning_components(&sample)? + SPARE_COMPONENTS => flat,
            None => turning_components(&sample)?.min(most),
        };
        let varies = materials + 1 < sizes.len() && stands_out(materials, VARIES);
        let scatter = if varies {
            sizes[materials]
        } else {
            noise_beyond(materials.min(sizes.len())) / known_share.sqrt()
        };
        Ok(Self {
            basis: directions.slice(s![.., ..materials]).to_owned(),
            weights,
            scatter,
            varies,
            above_noise: flat,
        })
    }

    /// A row for every pixel, and its squared distance from the subspace. That is NaN if it has too little data.
    pub(super) fn coordinates(&self, pixels: &Pixels<'_>) -> Result<(Array2<f64>, Array1<f64>)> {
        let count = self.basis.ncols();
        let of_block = |places: &[usize]| -> Result<_> {
            let block = pixels.gather(places)? * &self.weights;
            let mut coordinates = matmul(&block, &self.basis)?;
            let mut misfits = Vec::with_capacity(places.len());
            for (pixel, mut own) in block.rows().into_iter().zip(coordinates.rows_mut()) {
                if !own[0].is_nan() {
                    misfits.push((pixel.dot(&pixel) - own.dot(&own)).max(0.0));
                    continue;
                }
                let (design, values) = known_part(&self.basis, pixel);
                own.assign(&solve_gram(&gram(&design), &values.dot(&design).insert_axis(Axis(0)))?.row(0));
                let squares =
                    (design.dot(&own) - &values).pow2().sum() * pixel.len() as f64 / values.len() as f64;
                misfits.push(if values.len() < count { f64::NAN } else { squares });
            }
            Ok((coordinates, misfits))
        };
        let blocks = pixels.places.par_chunks(BLOCK).map(of_block).collect::<Result<Vec<_>>>()?;
        let (mut coordinates, mut misfits) =
            (Array2::zeros((pixels.count(), count)), Array1::from_elem(pixels.count(), f64::NAN));
        let found =
            blocks.iter().flat_map(|(coordinates, misfits)| coordinates.rows().into_iter().zip(misfits));
        for (&place, (own, &misfit)) in
            pixels.places.iter().zip(found).filter(|(_, (_, misfit))| !misfit.is_nan())
        {
            coordinates.row_mut(place).assign(&own);
            misfits[place] = misfit;
        }
        Ok((coordinates, misfits))
    }
}

/// The rows of `design` at which a pixel has a value, and those values.
fn known_part(design: &Array2<f64>, pixel: ArrayView1<f64>) -> (Array2<f64>, Array1<f64>) {
    let known: Vec<usize> = (0..pixel.len()).filter(|&band| !pixel[band].is_nan()).collect();
    (
        Array2::from_shape_fn((known.len(), design.ncols()), |(row, column)| design[(known[row], column)]),
        pixel.select(Axis(0), &known),
    )
}

/// The number of directions that turn the pixels by more than one material's spectra differ.
fn turning_components(sample: &Array2<f64>) -> Result<usize> {
    let norms = column_energies(&sample.t()).mapv(|energy| energy.sqrt().max(f64::MIN_POSITIVE));
    Ok(components(&(sample / &norms.insert_axis(Axis(1))))?
        .0
        .iter()
        .filter(|&&size| size > SAME_MATERIAL)
        .count()
        .max(1))
}

/// A band's noise is what the other bands cannot predict of it.
fn band_weights(sample: &Array2<f64>) -> Result<Array1<f64>> {
    let (sizes, directions) = components(sample)?;
    if sample.nrows() < 2 * sample.ncols() {
        return Ok(Array1::ones(sample.ncols()));
    }
    // The floor keeps bands that were interpolated from others from passing for free of noise.
    let floor = sizes[sizes.len() / 2] / 2.0;
    let noise = column_energies(&(directions / sizes.mapv(|size| size.max(floor))).t()).powf(-0.5);
    let mut sorted = noise.to_vec();
    sorted.sort_by(f64::total_cmp);
    let typical = sorted[sorted.len() / 2];
    Ok(noise.mapv(|own| if own > NOISY * typical { typical / own } else { 1.0 }))
}

/// Stochastic EM under probabilistic PCA. Expected values in the gaps would hide the noise, so they are drawn.
fn with_gaps_drawn(sample: &Array2<f64>, most: usize, stream: &mut Stream) -> Result<Array2<f64>> {
    let means = sample.map_axis(Axis(0), |band| {
        band.iter().filter(|value| !value.is_nan()).sum::<f64>()
            / band.iter().filter(|value| !value.is_nan()).count().max(1) as f64
    });
    let mut filled =
        Array2::from_shape_fn(sample.dim(), |at| if sample[at].is_nan() { means[at.1] } else { sample[at] });
    for draw in 0..DRAWS {
        let (sizes, directions) = components(&filled)?;
        let count = most.min(sizes.len() - 1).max(1);
        let noise = root_mean_square(sizes.slice(s![count..])).unwrap_or(0.0);
        let loadings = &directions.slice(s![.., ..count])
            * &sizes.slice(s![..count]).mapv(|size| (size * size - noise * noise).max(0.0).sqrt());
        // The first rounds take expected values, since noise drawn from a poor model would take long to leave.
        let jitter = if 2 * draw < DRAWS { 0.0 } else { noise };
        let streams: Vec<Stream> = (0..sample.nrows().div_ceil(BLOCK)).map(|_| stream.fork()).collect();
        let blocks = filled
            .axis_chunks_iter_mut(Axis(0), BLOCK)
            .into_par_iter()
            .zip(sample.axis_chunks_iter(Axis(0), BLOCK))
            .zip(streams);
        blocks.try_for_each(|((mut filled, sample), mut stream)| -> Result<()> {
            for (mut own, pixel) in
                filled.rows_mut().into_iter().zip(sample.rows()).filter(|(_, pixel)| pixel.sum().is_nan())
            {
                let (shaken, prior) =
                    (stream.gaussian(pixel.len()) * jitter, stream.gaussian(count) * (jitter * noise));
                let (design, values) = known_part(&loadings, (&pixel + &shaken).view());
                let precision = gram(&design) + Array2::<f64>::eye(count) * (noise * noise);
                let drawn = loadings.dot(
                    &solve_gram(&precision, &(values.dot(&design) + prior).insert_axis(Axis(0)))?.row(0),
                ) + shaken;
                ndarray::Zip::from(&mut own)
                    .and(&pixel)
                    .and(&drawn)
                    .for_each(|own, given, &drawn| *own = if given.is_nan() { drawn } else { *own });
            }
            Ok(())
        })?;
    }
    Ok(filled)
}
