//! Tucker approximations of a dense tensor.

use ndarray::{Array1, Array2, ArrayRef, ArrayViewD, Axis, CowArray, Dimension, s};

use crate::linalg::{eigh, matmul, norm, qr, svd};
use crate::random::Stream;
use crate::{Error, Result, Tucker, TuckerRank, mode_dot, mode_inner, multi_mode_dot, unfold};

/// The Gram matrix resolves singular vectors to about 1e-13 while the last eigenvalue kept is
/// above this share of the first. Below it the SVD takes over.
const GRAM_RANGE: f64 = 1e-6;

/// The truncated higher-order SVD: each factor spans the leading left singular vectors of one unfolding.
///
/// Its error is at most √d times that of the best approximation of this rank, for order d.
pub fn hosvd<D: Dimension>(tensor: &ArrayRef<f64, D>, ranks: &[usize]) -> Result<Tucker> {
    let tensor = checked(tensor, ranks)?;
    let factors = ranks
        .iter()
        .enumerate()
        .map(|(mode, &rank)| leading_vectors(tensor.view(), mode, rank))
        .collect::<Result<Vec<_>>>()?;
    let core = multi_mode_dot(&tensor, factors.iter().map(|factor| factor.t()).enumerate())?;
    Tucker::new(core, factors)
}

/// The sequentially truncated HOSVD: each mode is shrunk before the next is looked at.
///
/// It has the error bound of [`hosvd`] at a fraction of the cost. Where a rank is far below its
/// mode's size and stands out from what is cut, subspace iteration finds the factor, to within 0.01% of the error.
pub fn st_hosvd<D: Dimension>(tensor: &ArrayRef<f64, D>, ranks: &[usize]) -> Result<Tucker> {
    let mut core = CowArray::from(checked(tensor, ranks)?);
    let mut factors = Vec::with_capacity(ranks.len());
    for (mode, &rank) in ranks.iter().enumerate() {
        let factor = iterated_vectors(core.view(), mode, rank)?
            .map_or_else(|| leading_vectors(core.view(), mode, rank), Ok)?;
        core = mode_dot(&core, &factor.t(), mode)?.into();
        factors.push(factor);
    }
    Tucker::new(core.into_owned(), factors)
}

/// Higher-order orthogonal iteration: [`st_hosvd`] followed by `sweeps` calls of [`hooi_sweep`].
pub fn hooi<D: Dimension>(tensor: &ArrayRef<f64, D>, ranks: &[usize], sweeps: usize) -> Result<Tucker> {
    (0..sweeps).try_fold(st_hosvd(tensor, ranks)?, |model, _| hooi_sweep(tensor, &model))
}

/// Replaces each orthonormal factor in turn by the best one given the others. The error never grows.
pub fn hooi_sweep<D: Dimension>(tensor: &ArrayRef<f64, D>, model: &Tucker) -> Result<Tucker> {
    let mut factors = model.factors().to_vec();
    let sizes: Vec<usize> = factors.iter().map(Array2::nrows).collect();
    Error::check_shape("the tensor", tensor.shape(), &sizes)?;
    // The modes already updated stay contracted.
    let mut shrunk = CowArray::from(tensor.view().into_dyn());
    for (mode, &rank) in model.ranks().iter().enumerate() {
        let later = factors.iter().map(|factor| factor.t()).enumerate().skip(mode + 1);
        factors[mode] = leading_vectors(multi_mode_dot(&shrunk, later)?.view(), mode, rank)?;
        shrunk = mode_dot(&shrunk, &factors[mode].t(), mode)?.into();
    }
    Tucker::new(shrunk.into_owned(), factors)
}

/// The singular values of the unfolding along `mode`, largest first, accurate to about 1e-8 of the largest.
pub fn mode_singular_values<D: Dimension>(tensor: &ArrayRef<f64, D>, mode: usize) -> Result<Array1<f64>> {
    Error::check_mode(mode, tensor.ndim())?;
    if tensor.shape()[mode].pow(2) > tensor.len() {
        return Ok(svd(&unfold(tensor, mode)?)?.values);
    }
    Ok(eigh(&mode_inner(tensor, tensor, mode)?)?.0.mapv(|value| value.max(0.0).sqrt()))
}

fn checked<'a, D: Dimension>(tensor: &'a ArrayRef<f64, D>, ranks: &[usize]) -> Result<ArrayViewD<'a, f64>> {
    TuckerRank::new(ranks).check_sizes(tensor.shape())?;
    if !norm(tensor).is_finite() {
        Error::check_finite("the tensor", tensor)?;
    }
    Ok(tensor.view().into_dyn())
}

/// Orthonormal columns that span the leading `rank` left singular vectors of an unfolding.
fn leading_vectors(tensor: ArrayViewD<f64>, mode: usize, rank: usize) -> Result<Array2<f64>> {
    let size = tensor.shape()[mode];
    let columns = tensor.len() / size;
    if size <= columns
        && let Ok((values, vectors)) = eigh(&mode_inner(&tensor, &tensor, mode)?)
        && values[0] > f64::MIN_POSITIVE.sqrt()
        && (rank == size || values[rank - 1] > GRAM_RANGE * values[0])
    {
        return Ok(vectors.slice(s![.., ..rank]).to_owned());
    }
    let unfolding = unfold(&tensor, mode)?;
    let vectors = if columns > 2 * size { svd(&qr(&unfolding.t())?.1)?.right } else { svd(&unfolding)?.left };
    if rank <= vectors.ncols() {
        return Ok(vectors.slice(s![.., ..rank]).to_owned());
    }
    // More vectors than the unfolding has: QR completes them to an orthonormal set.
    let mut padded = Array2::zeros((size, rank));
    padded.slice_mut(s![.., ..vectors.ncols()]).assign(&vectors);
    Ok(qr(&padded)?.0)
}

/// As [`leading_vectors`], by two rounds of subspace iteration. `None` where that would be no
/// cheaper than the Gram matrix, or turns out not to be accurate enough.
fn iterated_vectors(tensor: ArrayViewD<f64>, mode: usize, rank: usize) -> Result<Option<Array2<f64>>> {
    let (size, width) = (tensor.shape()[mode], (rank + 3).next_multiple_of(8));
    if size < 10 * width || tensor.len() / size < 2 * width {
        return Ok(None);
    }
    let times_gram = |basis: &Array2<f64>| mode_inner(&tensor, &mode_dot(&tensor, &basis.t(), mode)?, mode);
    let total = norm(&tensor).powi(2);
    if !(1e-100..1e100).contains(&total) {
        return Ok(None);
    }
    let basis = qr(&times_gram(&Stream::new(0, "subspace iteration").gaussian((size, width)))?)?.0;
    let image = times_gram(&basis)?;
    let (values, rotation) = eigh(&matmul(&basis.t(), &image)?)?;
    let image = matmul(&image, &rotation)?;
    // The energy that the basis still misses. The last product has shrunk it by the squared gap.
    let misses = (&image - matmul(&basis, &rotation)? * &values).pow2().sum_axis(Axis(0)) / &values;
    let (gap, cut) = (values[rank].max(0.0) / values[rank - 1], total - values.slice(s![..rank]).sum());
    let allowed = 1e-4 * if cut > 1e-12 * total { cut } else { 1e-24 * total };
    let is_accurate = values[rank - 1] > GRAM_RANGE * values[0]
        && gap < 0.25
        && (4.0 * gap).powi(2) * misses.slice(s![..rank]).sum() <= allowed;
    is_accurate.then(|| Ok(qr(&image.slice(s![.., ..rank]))?.0)).transpose()
}
