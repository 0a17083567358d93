//! Using the low spatial rank of the maps against noise.

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;
use tensor_core::Result;
use tensor_core::linalg::{matmul, svd};

/// Maps are cut into tiles with at most this side, which keeps the work linear.
const TILE: usize = 100;
/// Singular values are kept above this many times the largest of white noise: about Gavish and Donoho's threshold.
const THRESHOLD: f64 = 1.15;
/// A tile is truncated only if this share of its degrees of freedom is enough.
const LOW_RANK: f64 = 0.7;

/// Truncates the map of each coordinate, whose noise is white. Returns the share of that noise that is left.
pub(super) fn denoise(
    coordinates: &mut Array2<f64>,
    places: &[usize],
    (rows, columns): (usize, usize),
    noise: f64,
) -> Result<f64> {
    let mut has_data = Array2::from_elem((rows, columns), false);
    places.iter().for_each(|place| has_data[(place / columns, place % columns)] = true);
    let cuts = |size: usize| {
        (0..size.div_ceil(TILE))
            .map(move |tile| tile * size / size.div_ceil(TILE)..(tile + 1) * size / size.div_ceil(TILE))
    };
    let tiles: Vec<_> =
        cuts(rows).flat_map(|down| cuts(columns).map(move |across| (down.clone(), across))).collect();
    let of_map = |mut column: ndarray::ArrayViewMut1<f64>| -> Result<f64> {
        let (mut map, mut freedom) = (column.to_shape((rows, columns))?.into_owned(), 0.0);
        for (down, across) in tiles.iter().cloned() {
            let (mut tile, has_data) =
                (map.slice_mut(s![down.clone(), across.clone()]), has_data.slice(s![down, across]));
            let ((height, width), count) = (tile.dim(), has_data.iter().filter(|&&has| has).count());
            let mean = tile.sum() / count.max(1) as f64;
            let parts = svd(&ndarray::Zip::from(&tile)
                .and(&has_data)
                .map_collect(|value, &has| if has { value - mean } else { 0.0 }))?;
            let floor = THRESHOLD * noise * ((height as f64).sqrt() + (width as f64).sqrt());
            let rank = parts.values.iter().filter(|&&value| value > floor).count().max(1);
            let share = (rank * (height + width - rank)) as f64 / tile.len() as f64;
            // A map that is as faint as the noise may still have no spatial order.
            let rest = parts.values.slice(s![rank..]).pow2().sum() / (count as f64 * (1.0 - share));
            let is_low_rank = share < LOW_RANK && rest < (THRESHOLD * noise).powi(2);
            if is_low_rank {
                tile.assign(
                    &(matmul(
                        &(&parts.left.slice(s![.., ..rank]) * &parts.values.slice(s![..rank])),
                        &parts.right.slice(s![.., ..rank]).t(),
                    )? + mean),
                );
            }
            freedom += count as f64
                * if is_low_rank { share + (rest / (noise * noise) - 1.0).max(0.0) } else { 1.0 };
        }
        column.assign(&map.into_flat());
        Ok(freedom / places.len() as f64)
    };
    let shares =
        coordinates.axis_iter_mut(Axis(1)).into_par_iter().map(of_map).collect::<Result<Vec<f64>>>()?;
    Ok((shares.iter().sum::<f64>() / shares.len() as f64).sqrt().min(1.0))
}
