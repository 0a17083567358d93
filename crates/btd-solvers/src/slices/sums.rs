//! Weighted sums of each slice's design rows: the sparse MTTKRP, and its kin for counts.

use std::ops::Range;

use ndarray::Array2;
use rayon::prelude::*;

use super::{Design, GROUP, Group, Slices, Weight};

/// Entries of one task. Tasks cut through slices, since a few of those may hold most of the entries.
const TASK_ENTRIES: usize = 1 << 14;

impl Slices {
    /// A row for each slice.
    pub(crate) fn sums(&self, design: &Design, weight: Weight<'_>) -> Array2<f64> {
        let task = |first: usize| {
            let entries = first..self.values.len().min(first + TASK_ENTRIES);
            pulp::Arch::new().dispatch(Task { slices: self, design, weight, entries })
        };
        let parts: Vec<_> = (0..self.values.len()).into_par_iter().step_by(TASK_ENTRIES).map(task).collect();
        let mut out = Array2::zeros((self.starts.len() - 1, design.unknowns));
        for (first, sums) in parts {
            for (slice, sum) in (first..).zip(sums.chunks_exact(design.stride)) {
                out.row_mut(slice)
                    .iter_mut()
                    .zip(sum.as_flattened())
                    .for_each(|(total, part)| *total += part);
            }
        }
        out
    }
}

struct Task<'a> {
    slices: &'a Slices,
    design: &'a Design,
    weight: Weight<'a>,
    entries: Range<usize>,
}

impl Task<'_> {
    /// The first slice, and the sums from there on. With an array as `zero`, the sums stay in registers.
    #[inline(always)]
    fn run<Row: Clone + AsMut<[Group]>>(&self, zero: Row, order: usize) -> (usize, Vec<Group>) {
        let Self { slices: Slices { starts, others, values }, design, weight, entries } = self;
        let (first, mut out) = (starts.partition_point(|&start| start <= entries.start) - 1, Vec::new());
        for slice in (first..).take_while(|&slice| starts[slice] < entries.end) {
            let own = starts[slice].max(entries.start)..starts[slice + 1].min(entries.end);
            let [mut sum, mut product, mut row] = [zero.clone(), zero.clone(), zero.clone()];
            if let Weight::Ratio(factor) | Weight::Residual(factor) = weight {
                row.as_mut()
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(factor.row(slice))
                    .for_each(|(slot, value)| *slot = *value);
            }
            for (indices, &value) in others[own.start * order..].chunks_exact(order).zip(&values[own]) {
                design.write_product(indices, product.as_mut());
                let weight = match weight {
                    Weight::One => 1.0,
                    Weight::Value => value,
                    Weight::Ratio(_) | Weight::Residual(_) => {
                        let mut lanes = [0.0; GROUP];
                        for (a, b) in product.as_mut().iter().zip(row.as_mut()) {
                            lanes = std::array::from_fn(|lane| lanes[lane] + a[lane] * b[lane]);
                        }
                        let predicted = lanes[0] + lanes[2] + (lanes[1] + lanes[3]);
                        match weight {
                            Weight::Ratio(_) => value / (predicted + f64::MIN_POSITIVE.sqrt()),
                            _ => value - predicted,
                        }
                    }
                };
                for (sum, term) in sum.as_mut().iter_mut().zip(product.as_mut()) {
                    *sum = std::array::from_fn(|lane| sum[lane] + weight * term[lane]);
                }
            }
            out.extend_from_slice(sum.as_mut());
        }
        (first, out)
    }
}

impl pulp::WithSimd for Task<'_> {
    type Output = (usize, Vec<Group>);

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
        const ZERO: Group = [0.0; GROUP];
        let (order, stride) = (self.design.factors.len(), self.design.stride);
        macro_rules! by_stride {
            ($($stride:literal)*) => {
                match stride {
                    $($stride if S::F64_LANES > 1 && order == 2 => self.run([ZERO; $stride], 2),)*
                    $($stride if S::F64_LANES > 1 && $stride <= 6 => self.run([ZERO; $stride], order),)*
                    _ => self.run(vec![ZERO; stride], order),
                }
            };
        }
        by_stride!(1 2 3 4 5 6 7 8)
    }
}
