//! Entries gathered from the lines of a text file.

use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::error::{Parsed, fault};
use crate::{ReadOptions, Sparse};

/// Repeats listed in a message, at most.
const SHOWN: usize = 5;
const TASK_ENTRIES: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Lines {
    /// The coordinates, entry after entry.
    pub(crate) indices: Vec<usize>,
    pub(crate) values: Vec<f64>,
    pub(crate) numbers: Vec<u32>,
}

/// Whether the entries are in C order, with no repeats.
fn is_ascending(indices: &[usize], order: usize) -> bool {
    let task = TASK_ENTRIES * order;
    let pairs = indices.par_chunks(task).zip(indices[order.min(indices.len())..].par_chunks(task));
    pairs.all(|(own, next)| {
        own.chunks_exact(order).zip(next.chunks_exact(order)).all(|(own, next)| own < next)
    })
}

impl Lines {
    /// Refuses repeated coordinates, or averages their known values.
    pub(crate) fn into_sparse(self, shape: Vec<usize>, options: &ReadOptions) -> Parsed<Sparse> {
        let Self { indices, mut values, numbers } = self;
        let at = |entry: &u32| &indices[*entry as usize * shape.len()..][..shape.len()];
        // Sorting on a number first keeps most comparisons away from the scattered coordinates.
        let fingerprint = |entry: u32| {
            at(&entry)
                .iter()
                .zip(&shape)
                .fold(0_u64, |key, (&index, &size)| key.wrapping_mul(size as u64).wrapping_add(index as u64))
        };
        let all_differ = values.len() < 2 || !shape.is_empty() && is_ascending(&indices, shape.len()) || {
            let mut prints: Vec<u64> = (0..values.len() as u32).into_par_iter().map(fingerprint).collect();
            prints.par_sort_unstable();
            prints.is_sorted_by(|a, b| a < b)
        };
        if all_differ {
            let coordinates = Array2::from_shape_vec((values.len(), shape.len()), indices)?;
            return Ok(Sparse { coordinates, values: values.into(), shape, unlisted_are_zero: false });
        }
        let mut order: Vec<(u64, u32)> =
            (0..values.len() as u32).map(|entry| (fingerprint(entry), entry)).collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| at(&a.1).cmp(at(&b.1))).then(a.1.cmp(&b.1)));
        let mut repeats: Vec<_> = order
            .chunk_by(|a, b| a.0 == b.0 && at(&a.1) == at(&b.1))
            .filter(|group| group.len() > 1)
            .collect();
        if !repeats.is_empty() && !options.average_duplicates {
            repeats.sort_by_key(|group| group[0].1);
            let lines = |group: &&[(u64, u32)]| {
                group
                    .iter()
                    .take(SHOWN)
                    .map(|&(_, entry)| numbers[entry as usize].to_string())
                    .collect::<Vec<_>>()
                    .join(" and ")
            };
            let shown: Vec<String> = repeats.iter().take(SHOWN).map(lines).collect();
            return Err(fault!(
                "{} coordinates are repeated, as on lines {}; remove the repeats, or pass --average-duplicates",
                repeats.len(),
                shown.join("; ")
            ));
        }
        let mut is_kept = vec![true; values.len()];
        for group in &repeats {
            let known: Vec<f64> = group
                .iter()
                .map(|&(_, entry)| values[entry as usize])
                .filter(|&value| !value.is_nan() && Some(value) != options.missing)
                .collect();
            values[group[0].1 as usize] = known.iter().sum::<f64>() / known.len() as f64;
            group[1..].iter().for_each(|&(_, entry)| is_kept[entry as usize] = false);
        }
        let kept: Vec<usize> = (0..is_kept.len()).filter(|&entry| is_kept[entry]).collect();
        Ok(Sparse {
            coordinates: Array2::from_shape_vec((values.len(), shape.len()), indices)?.select(Axis(0), &kept),
            values: kept.iter().map(|&entry| values[entry]).collect(),
            shape,
            unlisted_are_zero: false,
        })
    }
}
