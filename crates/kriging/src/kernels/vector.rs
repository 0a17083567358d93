//! Passes over the values of tiles, entry by entry. Lengths are equal, and whole multiples of the padding.

use pulp::Arch;

use super::layout::LANES;

/// Values summed in single precision before the total takes them.
const RUN: usize = 64 * LANES;

/// Sets each value to `rule(value, other)`.
#[inline(always)]
pub(crate) fn update(values: &mut [f32], others: &[f32], rule: impl Fn(f32, f32) -> f32) {
    combine(values, others, others, move |value, other, _| rule(value, other));
}

/// Sets each value to `rule(value, first, second)`.
#[inline(always)]
pub(crate) fn combine(
    values: &mut [f32],
    first: &[f32],
    second: &[f32],
    rule: impl Fn(f32, f32, f32) -> f32,
) {
    Arch::new().dispatch(
        #[inline(always)]
        move || {
            let others = first.as_chunks::<LANES>().0.iter().zip(second.as_chunks::<LANES>().0);
            for (values, (&first, &second)) in values.as_chunks_mut::<LANES>().0.iter_mut().zip(others) {
                // Working on copies tells the compiler that nothing overlaps.
                let mut results = *values;
                for lane in 0..LANES {
                    results[lane] = rule(results[lane], first[lane], second[lane]);
                }
                *values = results;
            }
        },
    );
}

/// The sum of `term(first, second)`, in an order that does not depend on the processor.
#[inline(always)]
pub(crate) fn sum(first: &[f32], second: &[f32], term: impl Fn(f32, f32) -> f32) -> f64 {
    Arch::new().dispatch(
        #[inline(always)]
        || {
            let mut totals = [0.0_f64; LANES];
            for (first, second) in first.chunks(RUN).zip(second.chunks(RUN)) {
                let mut sums = [0.0_f32; LANES];
                for (first, second) in first.as_chunks::<LANES>().0.iter().zip(second.as_chunks::<LANES>().0)
                {
                    for lane in 0..LANES {
                        sums[lane] += term(first[lane], second[lane]);
                    }
                }
                for lane in 0..LANES {
                    totals[lane] += f64::from(sums[lane]);
                }
            }
            totals.iter().sum()
        },
    )
}

pub(crate) fn dot(first: &[f32], second: &[f32]) -> f64 {
    sum(first, second, |first, second| first * second)
}

/// In each slab of `side` runs of `stride` values, replaces the runs at mirrored places by their sum and their difference.
/// `side` is even, and where `stride` is one, each half is whole vectors.
pub(crate) fn butterflies(values: &mut [f32], side: usize, stride: usize) {
    #[inline(always)]
    fn pair(first: [f32; LANES], second: [f32; LANES]) -> [[f32; LANES]; 2] {
        [
            std::array::from_fn(|lane| first[lane] + second[lane]),
            std::array::from_fn(|lane| first[lane] - second[lane]),
        ]
    }
    #[inline(always)]
    fn mirrored(values: [f32; LANES]) -> [f32; LANES] {
        std::array::from_fn(|lane| values[LANES - 1 - lane])
    }
    Arch::new().dispatch(
        #[inline(always)]
        || {
            let (half, run) = (side * stride / 2 / LANES, stride / LANES);
            for slab in values.as_chunks_mut::<LANES>().0.chunks_exact_mut(2 * half) {
                let (front, back) = slab.split_at_mut(half);
                if stride == 1 {
                    for (first, second) in front.iter_mut().zip(back.iter_mut().rev()) {
                        let [sum, difference] = pair(*first, mirrored(*second));
                        (*first, *second) = (sum, mirrored(difference));
                    }
                    continue;
                }
                for (firsts, seconds) in front.chunks_exact_mut(run).zip(back.chunks_exact_mut(run).rev()) {
                    for (first, second) in firsts.iter_mut().zip(seconds) {
                        [*first, *second] = pair(*first, *second);
                    }
                }
            }
        },
    );
}
