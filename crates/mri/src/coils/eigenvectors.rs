//! The leading eigenvector at each pixel of a coarse grid, of the projection on the windows' subspace.

use ndarray::{Array2, ArrayD, ArrayRef2, ArrayViewD};
use operators::{Complex32, Complex64, Element, FourierSamples};
use rayon::prelude::*;
use tensor_core::Result;
use tensor_core::linalg::{adjoint, matmul};

use super::region::{centred, offsets};

/// From the coils' own blurred images, which are near the answer wherever there is signal.
const POWER_ITERATIONS: usize = 24;

/// Pixels that are iterated together, one in each lane of a vector.
const LANES: usize = 8;

/// The real parts, and the imaginary ones.
type Lanes = [[f32; LANES]; 2];

/// `grid` × coils, each vector with the length of its eigenvalue and any phase.
pub(super) fn leading_eigenvectors(
    basis: &ArrayRef2<Complex64>,
    kernel: &[usize],
    calibration: ArrayViewD<'_, Complex64>,
    grid: &[usize],
) -> Result<ArrayD<Complex32>> {
    let (coils, pixels) = (calibration.shape()[0], grid.iter().product::<usize>());
    let lags: Vec<usize> = kernel.iter().map(|side| 2 * side - 1).collect();
    let matrices = images(&correlations(basis, kernel, &lags)?, &lags, grid)?;
    let spectra = calibration.to_shape((coils, calibration.len() / coils))?;
    let starts = images(&spectra, &calibration.shape()[1..], grid)?;
    let mut vectors = vec![Complex32::ZERO; pixels * coils];
    vectors.par_chunks_mut(LANES * coils).enumerate().for_each(|(chunk, vectors)| {
        let gather = |image: &Vec<Complex32>| {
            let value = |lane: usize| image[(chunk * LANES + lane).min(pixels - 1)];
            [std::array::from_fn(|lane| value(lane).re), std::array::from_fn(|lane| value(lane).im)]
        };
        let lower: Vec<Lanes> = matrices.iter().map(gather).collect();
        let leading = power_iteration(&lower, starts.iter().map(gather).collect());
        for (lane, vector) in vectors.chunks_exact_mut(coils).enumerate() {
            vector
                .iter_mut()
                .zip(&leading)
                .for_each(|(value, [re, im])| *value = Complex32::new(re[lane], im[lane]));
        }
    });
    Ok(ArrayD::from_shape_vec([grid, &[coils]].concat(), vectors)?)
}

/// For each pair of coils in the lower triangle, the mean of the projection's entries at each lag between two cells.
fn correlations(basis: &ArrayRef2<Complex64>, kernel: &[usize], lags: &[usize]) -> Result<Array2<Complex64>> {
    let cells = offsets(kernel, lags);
    let (projection, coils) = (matmul(basis, &adjoint(basis))?, basis.nrows() / cells.len());
    let mut sums = Array2::<Complex64>::zeros((coils * (coils + 1) / 2, lags.iter().product()));
    let (pairs, no_lag) =
        ((0..coils).flat_map(|row| (0..=row).map(move |column| (row, column))), sums.ncols() / 2);
    for ((row, column), mut sums) in pairs.zip(sums.rows_mut()) {
        for (row, first) in (row * cells.len()..).zip(&cells) {
            for (column, second) in (column * cells.len()..).zip(&cells) {
                sums[no_lag + first - second] += projection[(row, column)];
            }
        }
    }
    Ok(sums / cells.len() as f64)
}

/// Sums each row as a Fourier series on the grid. It holds a centred box of coefficients.
fn images(spectra: &ArrayRef2<Complex64>, sides: &[usize], grid: &[usize]) -> Result<Vec<Vec<Complex32>>> {
    let mut mask = ArrayD::from_elem(grid, false);
    mask.slice_each_axis_mut(|mode| centred(mode.len, sides[mode.axis.0]).into()).fill(true);
    let (transform, scale) = (FourierSamples::on_grid(mask.view())?, (mask.len() as f64).sqrt());
    let image = |scratch: &mut Vec<Complex32>, row: usize| {
        let samples: Vec<Complex32> =
            spectra.row(row).iter().map(|value| Complex32::narrow(value * scale)).collect();
        let mut image = vec![Complex32::ZERO; mask.len()];
        transform.adjoint(&samples, &mut image, scratch)?;
        Ok(image)
    };
    (0..spectra.nrows()).into_par_iter().map_init(Vec::new, image).collect()
}

/// `lower` is the lower triangle of a Hermitian matrix, row after row.
fn power_iteration(lower: &[Lanes], mut vector: Vec<Lanes>) -> Vec<Lanes> {
    let mut product = vector.clone();
    for _ in 0..POWER_ITERATIONS {
        normalize(&mut vector);
        let mut rows = lower;
        for (row, value) in vector.iter().enumerate() {
            let (entries, rest) = rows.split_at(row + 1);
            let mut sum = add_product(Lanes::default(), &entries[row], 1.0, value);
            for ((entry, other), mirrored) in entries[..row].iter().zip(&vector).zip(&mut product) {
                sum = add_product(sum, entry, 1.0, other);
                *mirrored = add_product(*mirrored, entry, -1.0, value);
            }
            (product[row], rows) = (sum, rest);
        }
        std::mem::swap(&mut vector, &mut product);
    }
    vector
}

/// A `sign` of −1 conjugates the entry.
#[inline(always)]
fn add_product([mut re, mut im]: Lanes, entry: &Lanes, sign: f32, value: &Lanes) -> Lanes {
    for lane in 0..LANES {
        re[lane] += entry[0][lane] * value[0][lane] - sign * entry[1][lane] * value[1][lane];
        im[lane] += entry[0][lane] * value[1][lane] + sign * entry[1][lane] * value[0][lane];
    }
    [re, im]
}

fn normalize(vector: &mut [Lanes]) {
    let mut energies = [f32::MIN_POSITIVE; LANES];
    for part in vector.as_flattened() {
        energies.iter_mut().zip(part).for_each(|(energy, value)| *energy += value * value);
    }
    let scales = energies.map(|energy| energy.sqrt().recip());
    for part in vector.as_flattened_mut() {
        part.iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
    }
}
