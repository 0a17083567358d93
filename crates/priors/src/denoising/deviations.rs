//! The deviation of the noise in each slice along the last mode.
//!
//! A patch that is flat at low frequencies has little but noise at high ones (Ponomarenko et al., 2007). Fine texture
//! adds to that. In a cube such texture is shared by the bands, so what the other bands
//! cannot predict of one is a second bound (Bioucas-Dias and Nascimento, 2008), and the lower of the two is taken.

use ndarray::{Array2, ArrayD, ArrayViewD, Axis};
use rayon::prelude::*;
use tensor_core::Result;
use tensor_core::linalg::matmul;

use crate::spectral::{principal_axes, second_moments};
use crate::tiles::cosines;

/// Patches of all slices together, and of one at the least and the most.
const PATCHES: [usize; 3] = [100_000, 3_000, 15_000];
const SIDE: usize = 8;
/// The share of the patches that is taken to be flat, and the fewest.
const FLAT: f64 = 0.15;
const FEWEST_FLAT: usize = 200;
/// Slices whose deviations all lie within this factor of the median have one deviation.
const ALIKE: f64 = 1.15;
/// With fewer pixels than this for each band, a regression on the bands fits the noise.
const PIXELS_PER_BAND: usize = 4;

/// One for each slice, or one for all.
pub(super) fn deviations(tensor: &ArrayD<f32>) -> Result<Vec<f64>> {
    let last = Axis(tensor.ndim() - 1);
    let slices: Vec<_> =
        if tensor.ndim() == 2 { vec![tensor.view()] } else { tensor.axis_iter(last).collect() };
    let patches = (PATCHES[0] / slices.len()).clamp(PATCHES[1], PATCHES[2]);
    let mut variances =
        slices.par_iter().map(|slice| of_patches(slice, patches)).collect::<Result<Vec<_>>>()?;
    if slices.len() > 1 && slices[0].len() >= PIXELS_PER_BAND * slices.len() {
        variances
            .iter_mut()
            .zip(of_regression(tensor)?)
            .for_each(|(variance, bound)| *variance = variance.min(bound));
    }
    let deviations: Vec<f64> = variances.iter().map(|variance| variance.max(0.0).sqrt()).collect();
    let mut sorted = deviations.clone();
    sorted.sort_by(f64::total_cmp);
    let median = sorted[sorted.len() / 2];
    let are_alike = deviations.iter().all(|deviation| (median / ALIKE..=median * ALIKE).contains(deviation));
    Ok(if are_alike { vec![median] } else { deviations })
}

/// From about `wanted` patches of a picture, or of a video's frames.
fn of_patches(slice: &ArrayViewD<'_, f32>, wanted: usize) -> Result<f64> {
    let (rows, columns) = (slice.shape()[0], slice.shape()[1]);
    let frames = slice.to_shape((rows, columns, slice.len() / (rows * columns)))?;
    let side = SIDE.min(rows.min(columns) / 2);
    let (across, depth) = (columns - side + 1, frames.dim().2);
    let total = (rows - side + 1) * across * depth;
    let count = total.min(wanted);
    let mut patches = Array2::zeros((count, side * side));
    for (number, mut patch) in patches.rows_mut().into_iter().enumerate() {
        let place = (number as f64 * total as f64 / count as f64) as usize;
        let (row, column, frame) = (place / depth / across, place / depth % across, place % depth);
        patch
            .iter_mut()
            .enumerate()
            .for_each(|(at, value)| *value = f64::from(frames[(row + at / side, column + at % side, frame)]));
    }
    let basis = cosines(side);
    let energies = matmul(&patches, &ndarray::linalg::kron(&basis, &basis).t())?.pow2();
    let frequency = |at: usize| at / side + at % side;
    let bands = Array2::from_shape_fn((side * side, 2), |(at, band)| {
        f64::from(at > 0 && (frequency(at) >= side) == (band == 1))
    });
    // A patch with no detail at all is clipped or padded, and says nothing of the noise.
    let mut pairs: Vec<[f64; 2]> = matmul(&energies, &bands)?
        .rows()
        .into_iter()
        .map(|row| [row[0], row[1]])
        .filter(|pair| pair[0] > 1e-20)
        .collect();
    pairs.sort_unstable_by(|first, second| first[0].total_cmp(&second[0]));
    pairs.truncate(FEWEST_FLAT.max((FLAT * pairs.len() as f64) as usize));
    Ok(pairs.iter().map(|pair| pair[1]).sum::<f64>() / pairs.len().max(1) as f64 / bands.column(1).sum())
}

/// The variance that is left of each band by a regression on the others, which is one over the diagonal of the inverse.
fn of_regression(tensor: &ArrayD<f32>) -> Result<Vec<f64>> {
    let (powers, axes) = principal_axes(&second_moments(tensor)?)?;
    let (bands, pixels) = (powers.len() as f64, (tensor.len() / powers.len()) as f64);
    let inverse = powers.mapv(|power| (power + 1e-15 * powers[0] + f64::MIN_POSITIVE).recip());
    Ok(axes
        .rows()
        .into_iter()
        .map(|row| pixels / (pixels - bands + 1.0) / row.pow2().dot(&inverse))
        .collect())
}
