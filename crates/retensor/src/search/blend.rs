//! Averaging models whose errors differ.

use ndarray::{Array1, Array2};
use tensor_core::Result;

use super::{Search, Trial};

/// Shares handed out one by one, each to the model that then helps most (Caruana et al., 2004).
/// Coarse weights cannot fit the held-out data's noise.
const SHARES: usize = 12;
/// An average must gain this share of the error to be worth its size.
const MARGIN: f64 = 0.01;

type Members<'t> = Vec<(f64, &'t Trial)>;

impl Search<'_, '_> {
    /// The members of the best average with their weights, heaviest first, and its error; if it beats `to_beat`.
    pub(super) fn blend<'t>(&self, pool: &'t [Trial], to_beat: f64) -> Result<Option<(Members<'t>, f64)>> {
        let mut products =
            Array2::from_shape_fn((pool.len(), pool.len()), |(a, b)| pool[a].errors.dot(&pool[b].errors));
        self.whole.peers().sum(products.as_slice_mut().unwrap_or_default())?;
        let mut shares = Array1::<f64>::zeros(pool.len());
        for _ in 0..SHARES {
            let growth = 2.0 * products.dot(&shares) + products.diag();
            (0..pool.len())
                .min_by(|&a, &b| growth[a].total_cmp(&growth[b]))
                .into_iter()
                .for_each(|member| shares[member] += 1.0);
        }
        let weights = shares / SHARES as f64;
        let error =
            crate::data::relative(weights.dot(&products.dot(&weights)).max(0.0), self.held_out_norm());
        let mut members: Vec<_> = weights.into_iter().zip(pool).filter(|&(weight, _)| weight > 0.0).collect();
        members.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok((members.len() > 1 && error < (1.0 - MARGIN) * to_beat).then_some((members, error)))
    }
}
