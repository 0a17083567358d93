//! Alt-PGD-Min and Alt-ScalePGD-Min on complex frames, each with its own samples of k-space.
//!
//! The library's solver holds a dense real matrix for each frame, which here would take tens of gigabytes. But the
//! t-product's transform along the tubes is one of the scanner's two, and the other is unitary. So in k-space each
//! Fourier slice of U ∗ V is a matrix of rank r, the measurements are entries of it, and no step needs a transform.

use ndarray::{Array2, Array3, ArrayView3, Axis, s};
use retensor::operators::Complex64;
use tensor_core::linalg::{adjoint, matmul, pseudo_inverse, qr, set_product, svd};
use tensor_core::{Contiguous, Result};

/// Fourier slices × frames × rows of k-space. LRcCS has one slice, with all of a frame's k-space as its rows.
pub struct Samples {
    /// For each slice and each frame, the rows that were measured, and their values.
    entries: Vec<Vec<Vec<(usize, Complex64)>>>,
    rows: usize,
}

impl Samples {
    pub fn new(kspace: ArrayView3<'_, Complex64>, mask: ArrayView3<'_, bool>) -> Self {
        let (slices, frames, rows) = kspace.dim();
        let of_frame = |slice: usize, frame: usize| {
            let measured = (0..rows).filter(|&row| mask[(slice, frame, row)]);
            measured.map(|row| (row, kspace[(slice, frame, row)])).collect()
        };
        let entries = (0..slices).map(|slice| (0..frames).map(|frame| of_frame(slice, frame)).collect());
        Self { entries: entries.collect(), rows }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub is_scaled: bool,
    pub rank: usize,
    /// The paper's c / m. The samples are orthonormal, so it is stable below 2.
    pub step: f64,
    /// Added to the diagonal of the V step's normal equations, whose eigenvalues are at most 1.
    pub damping: f64,
    /// The t-SVD of the back-projection, and not the paper's T-QR. Neither truncates it: the largest samples are the
    /// centre of k-space, not outliers.
    pub is_start_spectral: bool,
}

/// One Fourier slice: U, V transposed, and the gradient for U.
struct Slice {
    basis: Array2<Complex64>,
    coefficients: Array2<Complex64>,
    gradient: Array2<Complex64>,
}

pub struct Alternation<'a> {
    samples: &'a Samples,
    setting: Setting,
    slices: Vec<Slice>,
}

impl<'a> Alternation<'a> {
    pub fn start(samples: &'a Samples, setting: Setting) -> Result<Self> {
        let start = |frames: &Vec<Vec<(usize, Complex64)>>| {
            let mut back_projection = Array2::zeros((samples.rows, frames.len()));
            for (frame, entries) in frames.iter().enumerate() {
                entries.iter().for_each(|&(row, value)| back_projection[(row, frame)] = value);
            }
            let spanning =
                if setting.is_start_spectral { svd(&back_projection)?.left } else { back_projection };
            Slice::fit(&spanning.slice_move(s![.., ..setting.rank]), frames, setting.damping)
        };
        Ok(Self { samples, setting, slices: samples.entries.iter().map(start).collect::<Result<_>>()? })
    }

    pub fn step(&mut self) -> Result<()> {
        let Setting { is_scaled, step, damping, .. } = self.setting;
        let gram = |slice: &Slice| matmul(&slice.coefficients.t(), &adjoint(&slice.coefficients).t());
        let grams = self.slices.iter().map(gram).collect::<Result<Vec<_>>>()?;
        let mut squared_norm = f64::MIN_POSITIVE;
        for gram in grams.iter().filter(|_| !is_scaled) {
            squared_norm = squared_norm.max(svd(gram)?.values[0]);
        }
        for ((slice, gram), frames) in self.slices.iter_mut().zip(&grams).zip(&self.samples.entries) {
            let direction = if is_scaled {
                matmul(&slice.gradient, &pseudo_inverse(gram, 1e-12)?)?
            } else {
                &slice.gradient / squared_norm
            };
            *slice = Slice::fit(&(&slice.basis - direction * step), frames, damping)?;
        }
        Ok(())
    }

    /// U ∗ V, laid out as the samples were.
    pub fn model(&self) -> Result<Array3<Complex64>> {
        let mut model = Array3::zeros((self.slices.len(), self.samples.entries[0].len(), self.samples.rows));
        for (slice, mut out) in self.slices.iter().zip(model.axis_iter_mut(Axis(0))) {
            set_product(&mut out, &slice.coefficients, &slice.basis.t())?;
        }
        Ok(model)
    }
}

impl Slice {
    /// The QR and the V step, and the gradient that follows.
    fn fit(spanning: &Array2<Complex64>, frames: &[Vec<(usize, Complex64)>], damping: f64) -> Result<Self> {
        let (basis, rank) = (qr(spanning)?.0.as_standard_layout().into_owned(), spanning.ncols());
        let (mut coefficients, mut gradient) =
            (Array2::zeros((frames.len(), rank)), Array2::zeros(basis.dim()));
        let (rows, sums) = (basis.as_slice().contiguous()?, gradient.as_slice_mut().contiguous()?);
        let mut gram = vec![Complex64::ZERO; rank * rank];
        for (entries, fitted) in
            frames.iter().zip(coefficients.as_slice_mut().contiguous()?.chunks_exact_mut(rank))
        {
            gram.fill(Complex64::ZERO);
            gram.iter_mut().step_by(rank + 1).for_each(|diagonal| *diagonal = damping.into());
            for &(row, value) in entries {
                let row = &rows[row * rank..][..rank];
                for (term, own) in row.iter().map(Complex64::conj).enumerate() {
                    fitted[term] += own * value;
                    let upper = gram[term * rank..][term..rank].iter_mut();
                    upper.zip(&row[term..]).for_each(|(sum, other)| *sum += own * other);
                }
            }
            solve(&mut gram, fitted);
            for &(row, value) in entries {
                let residual =
                    rows[row * rank..].iter().zip(&*fitted).map(|(u, v)| u * v).sum::<Complex64>() - value;
                sums[row * rank..].iter_mut().zip(&*fitted).for_each(|(sum, v)| *sum += residual * v.conj());
            }
        }
        Ok(Self { basis, coefficients, gradient })
    }
}

/// Gaussian elimination on the upper triangle of a positive definite matrix. There are thousands in a step, and tiny.
fn solve(matrix: &mut [Complex64], values: &mut [Complex64]) {
    let size = values.len();
    for pivot in 0..size {
        for row in pivot + 1..size {
            let factor = matrix[pivot * size + row].conj() / matrix[pivot * size + pivot].re;
            for column in row..size {
                matrix[row * size + column] -= factor * matrix[pivot * size + column];
            }
            values[row] -= factor * values[pivot];
        }
    }
    for row in (0..size).rev() {
        let known: Complex64 =
            (row + 1..size).map(|column| matrix[row * size + column] * values[column]).sum();
        values[row] = (values[row] - known) / matrix[row * size + row].re;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array4, Ix3};
    use retensor::Factored;
    use retensor::operators::Map;
    use retensor::sensing::{Problem, Slicewise};
    use retensor::tubal_solvers::{AltPgdMin, FirstBasis};
    use tensor_core::random::Stream;

    use super::*;
    use crate::reproduce::trace::fixed;

    /// A real series under a symmetric mask is a problem for the library too, with a cosine plus a sine for each sample.
    #[test]
    fn the_iterates_are_those_of_the_library() -> anyhow::Result<()> {
        let (rows, frames, tube) = (9, 8, 5);
        let mut stream = Stream::new(0, "series");
        let truth = stream.gaussian((rows, frames, tube));
        let skipped: Vec<usize> = (0..frames * tube).map(|_| 1 + stream.index(rows / 2)).collect();
        let mask = Array3::from_shape_fn((tube, frames, rows), |(slice, frame, row)| {
            row.min(rows - row) != skipped[frame * tube + slice.min(tube - slice)]
        });
        let mut matrices = Array4::zeros((frames, (rows - 2) * tube, rows, tube));
        for (frame, mut own) in matrices.outer_iter_mut().enumerate() {
            let measured = mask.index_axis(Axis(1), frame);
            for (mut matrix, ((slice, row), _)) in
                own.outer_iter_mut().zip(measured.indexed_iter().filter(|own| *own.1))
            {
                for ((down, along), value) in matrix.indexed_iter_mut() {
                    let turns = (row * down) as f64 / rows as f64 + (slice * along) as f64 / tube as f64;
                    let (sine, cosine) = (std::f64::consts::TAU * turns).sin_cos();
                    *value = (cosine + sine) / ((rows * tube) as f64).sqrt();
                }
            }
        }
        let problem = Problem::measure(Slicewise::new(&matrices)?, &truth.clone().into_dyn())?;
        let transform = Map::identity(&[rows, frames, tube])?.fourier(0)?.fourier(2)?.permute(&[2, 1, 0])?;
        let kspace = transform.apply(&truth.mapv(Complex64::from))?.into_dimensionality::<Ix3>()?;
        let samples = Samples::new(kspace.view(), mask.view());
        for (is_scaled, is_start_spectral) in [(true, false), (false, true)] {
            let setting = Setting { is_scaled, rank: 2, step: 0.9, damping: 0.0, is_start_spectral };
            let mut run = Alternation::start(&samples, setting)?;
            (0..5).try_for_each(|_| run.step())?;
            let solver = if is_scaled { AltPgdMin::scaled(2) } else { AltPgdMin::plain(2) };
            let start = if is_start_spectral { FirstBasis::Spectral } else { FirstBasis::Qr };
            let solver = solver.step(0.9 * problem.gain()?).first_basis(start).truncation(f64::INFINITY);
            let expected = fixed(5).solve(&solver, &problem)?.model.to_dense()?;
            let gaps = transform.adjoint(&run.model()?)? - expected.mapv(Complex64::from);
            assert!(gaps.iter().all(|gap| gap.norm() < 1e-8), "{setting:?}");
        }
        Ok(())
    }
}
