//! Terms computed in closed form.

use ndarray::{Array2, ArrayD, ArrayView2, Axis, s};
use tensor_core::linalg::{gram, matmul, norm, pseudo_inverse, real_eigenvectors, svd};
use tensor_core::random::Stream;
use tensor_core::{Result, mode_dot, st_hosvd, unfold};

use super::sketch::leading_subspace;
use crate::terms::{Terms, column_energies};

const CUTOFF: f64 = 1e-13;

/// The exact terms of a noise-free core, if two of its modes are as large as the sum of the ranks.
///
/// Any two mixtures of its slices are `A D₁ Bᵀ` and `A D₂ Bᵀ` with diagonal D, so the eigenvectors
/// of one times the inverse of the other are A's columns (Leurgans, Ross and Abel, 1993).
pub(super) fn from_pencil(core: &ArrayD<f64>, ranks: &[usize], stream: &mut Stream) -> Result<Option<Terms>> {
    let (total, last) = (ranks.iter().sum::<usize>(), core.ndim() - 1);
    let is_cp = total == ranks.len();
    let mut full = (0..last + usize::from(is_cp)).filter(|&mode| core.shape()[mode] == total);
    let (Some(first), Some(second), true) = (full.next(), full.next(), core.len() >= 2 * total * total)
    else {
        return Ok(None);
    };
    let axes: Vec<usize> = [first, second]
        .into_iter()
        .chain((0..=last).filter(|&mode| mode != first && mode != second))
        .collect();
    let slices = core.view().permuted_axes(axes);
    let slices = slices.to_shape((total * total, core.len() / (total * total)))?;
    let mixtures = matmul(&slices, &stream.gaussian((slices.ncols(), 2)))?;
    let mixture = |index: usize| mixtures.column(index).to_owned().into_shape_with_order((total, total));
    let vectors = real_eigenvectors(&matmul(&mixture(0)?, &pseudo_inverse(&mixture(1)?, CUTOFF)?)?)?;

    // Undoing A leaves one rank-one tensor for each of its columns.
    let separated = mode_dot(core, &pseudo_inverse(&vectors, CUTOFF)?, first)?;
    let mut columns = Terms::from_fn(core.shape(), &vec![1; total], Array2::zeros);
    for (column, part) in separated.axis_chunks_iter(Axis(first), 1).enumerate() {
        let (weight, parts) = st_hosvd(&part, &vec![1; core.ndim()])?.into_parts();
        for (mode, (factor, part)) in columns.factors.iter_mut().zip(parts).enumerate() {
            let values = if mode == first {
                &vectors.column(column) * weight.sum() * part.sum()
            } else {
                part.column(0).to_owned()
            };
            factor.column_mut(column).assign(&values);
        }
    }
    if is_cp {
        return Ok(Some(columns));
    }
    from_spectra(unfold(core, last)?.t(), core.shape(), ranks, merge_parallel(&columns.factors[last], ranks)?)
        .map(Some)
}

/// Groups unit columns by direction, and returns one direction for each term: larger groups go to larger ranks.
fn merge_parallel(columns: &Array2<f64>, ranks: &[usize]) -> Result<Array2<f64>> {
    let cosines = gram(columns).abs();
    let mut groups: Vec<Vec<usize>> = (0..columns.ncols()).map(|column| vec![column]).collect();
    while groups.len() > ranks.len() {
        let likeness = |&(a, b): &(usize, usize)| {
            groups[a]
                .iter()
                .flat_map(|&i| groups[b].iter().map(move |&j| (i, j)))
                .map(|pair| cosines[pair])
                .sum::<f64>()
                / (groups[a].len() * groups[b].len()) as f64
        };
        let pairs = (0..groups.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (_, (a, b)) = pairs
            .map(|pair| (likeness(&pair), pair))
            .max_by(|x, y| x.0.total_cmp(&y.0))
            .unwrap_or((0.0, (0, 1)));
        let absorbed = groups.swap_remove(b);
        groups[a].extend(absorbed);
    }
    groups.sort_by_key(Vec::len);
    let mut terms: Vec<usize> = (0..ranks.len()).collect();
    terms.sort_by_key(|&term| ranks[term]);
    let mut spectra = Array2::zeros((columns.nrows(), ranks.len()));
    for (group, term) in groups.iter().zip(terms) {
        spectra.column_mut(term).assign(&svd(&columns.select(Axis(1), group))?.left.column(0));
    }
    Ok(spectra)
}

/// The LL1 terms that have these last vectors: each map is solved for, and cut to its term's rank.
pub(super) fn from_spectra(
    fibres: ArrayView2<f64>,
    shape: &[usize],
    ranks: &[usize],
    spectra: Array2<f64>,
) -> Result<Terms> {
    let maps = matmul(&pseudo_inverse(&spectra, 1e-8)?, &fibres.t())?;
    let mut terms = Terms::from_fn(shape, ranks, Array2::zeros);
    let (last, blocks) = (terms.last(), terms.blocks().collect::<Vec<_>>());
    for (map, block) in maps.rows().into_iter().zip(blocks) {
        let map = map.into_shape_with_order((shape[0], shape[1]))?;
        let right = leading_subspace(map.t(), block.len())?;
        terms.factors[0].slice_mut(s![.., block.clone()]).assign(&matmul(&map, &right)?);
        terms.factors[1].slice_mut(s![.., block]).assign(&right);
    }
    terms.factors[last] = spectra;
    Ok(terms)
}

/// The `count` fibres that are hardest to write as mixtures of one another: the purest pixels
/// (successive projection; Araújo et al., 2001).
pub(crate) fn purest_fibres(coordinates: &Array2<f64>, count: usize) -> Result<Vec<usize>> {
    let mut rest = coordinates.clone();
    let pick = |_| {
        let purest = column_energies(&rest)
            .iter()
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(b.1))
            .map_or(0, |(index, _)| index);
        let direction = rest.slice(s![.., purest..=purest]).to_owned()
            / norm(&rest.column(purest)).max(f64::MIN_POSITIVE);
        rest -= &matmul(&direction, &matmul(&direction.t(), &rest)?)?;
        Ok(purest)
    };
    (0..count).map(pick).collect()
}
