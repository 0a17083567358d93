//! Work at the sampled entries of a run of fibres.
//!
//! Along one fibre, a factored model's entry k is the inner product of the fibre's own vector with
//! row k of the last factor. That holds for Tucker, CP and block-term models alike.

use pulp::{Arch, Simd, WithSimd};

use super::Padded;

/// From this many entries in a fibre, each part of the misfit gets a pass of its own, which fits in the
/// registers and the first cache. On shorter fibres, every pass would pay for a mispredicted branch.
const LONG_FIBRE: usize = 24;
/// A row of up to this many vectors is copied to a local array, which the compiler holds in registers.
const HELD: usize = 12;

/// Consecutive fibres, and the last factor.
#[derive(Clone, Copy)]
pub(crate) struct Fibres<'a> {
    /// Fibre f has the entries `starts[f]..starts[f + 1]`.
    pub(crate) starts: &'a [u32],
    /// The position of every entry along its fibre, for the whole tensor.
    pub(crate) positions: &'a [u32],
    pub(crate) factor: &'a Padded,
}

/// What to do. `vectors` and `sums` have a row for each fibre, as wide as the factor.
/// `values` and `out` start at the first fibre's first entry.
pub(crate) enum Task<'a> {
    /// Write the model's entries.
    Evaluate { vectors: &'a [f64], out: &'a mut [f64] },
    /// Return the sum of their squares.
    Energy { vectors: &'a [f64], scratch: &'a mut Vec<f64> },
    /// Return the squared residual, write its gradient for each fibre's vector, and add that for the factor.
    Misfit {
        vectors: &'a [f64],
        values: &'a [f64],
        sums: &'a mut [f64],
        gradient: &'a mut Padded,
        scratch: &'a mut Vec<f64>,
    },
    /// Write `Σ value · row` for each fibre.
    Project { values: &'a [f64], sums: &'a mut [f64] },
    /// Add the product of the Gram matrix of the fibres with the factor. `sum` is one row of scratch.
    GramProduct { values: &'a [f64], sum: &'a mut [f64], product: &'a mut Padded },
}

pub(crate) fn run(fibres: Fibres<'_>, task: Task<'_>) -> f64 {
    Arch::new().dispatch(Job(fibres, task))
}

struct Job<'a, 'b>(Fibres<'a>, Task<'b>);

impl WithSimd for Job<'_, '_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        // A width known at compile time keeps a fibre's vectors in registers. Scalar code has too few for that.
        macro_rules! by_width {
            ($($width:literal)*) => {
                match self.0.factor.width / S::F64_LANES {
                    $($width if S::F64_LANES > 1 => sweep(simd, $width, self.0, self.1),)*
                    width => sweep(simd, width, self.0, self.1),
                }
            };
        }
        by_width!(1 2 3 4 5 6 7 8 10 12)
    }
}

#[inline(always)]
fn sweep<S: Simd>(simd: S, width: usize, fibres: Fibres<'_>, task: Task<'_>) -> f64 {
    let factor = S::as_simd_f64s(fibres.factor.values()).0;
    let first = fibres.starts[0] as usize;
    let spans = fibres.starts.windows(2).map(|pair| {
        let (start, end) = (pair[0] as usize, pair[1] as usize);
        (&fibres.positions[start..end], start - first..end - first)
    });
    let count = fibres.starts[fibres.starts.len() - 1] as usize - first;
    let mut total = 0.0;
    match task {
        Task::Evaluate { vectors, out } => {
            for ((positions, span), vector) in spans.zip(S::as_simd_f64s(vectors).0.chunks_exact(width)) {
                evaluate(simd, width, positions, factor, vector, &mut out[span]);
            }
        }
        Task::Energy { vectors, scratch } => {
            scratch.resize(scratch.len().max(count), 0.0);
            for ((positions, span), vector) in spans.zip(S::as_simd_f64s(vectors).0.chunks_exact(width)) {
                evaluate(simd, width, positions, factor, vector, &mut scratch[span]);
            }
            total = squares(simd, &scratch[..count]);
        }
        Task::Misfit { vectors, values, sums, gradient, scratch } => {
            let gradient = S::as_mut_simd_f64s(gradient.values_mut()).0;
            let vectors = S::as_simd_f64s(vectors).0.chunks_exact(width);
            let rows =
                spans.clone().zip(vectors.clone().zip(S::as_mut_simd_f64s(sums).0.chunks_exact_mut(width)));
            if count < LONG_FIBRE * vectors.len() {
                for ((positions, span), (vector, sum)) in rows {
                    total += misfit(simd, width, positions, &values[span], factor, vector, sum, gradient);
                }
                return total;
            }
            scratch.resize(scratch.len().max(count), 0.0);
            for ((positions, span), vector) in spans.clone().zip(vectors.clone()) {
                evaluate(simd, width, positions, factor, vector, &mut scratch[span]);
            }
            scratch[..count].iter_mut().zip(values).for_each(|(entry, value)| *entry -= value);
            for ((positions, span), (_, sum)) in rows {
                project(simd, width, positions, &scratch[span], factor, sum);
            }
            for ((positions, span), vector) in spans.zip(vectors) {
                spread(simd, width, positions, &scratch[span], vector, gradient);
            }
            total = squares(simd, &scratch[..count]);
        }
        Task::Project { values, sums } => {
            for ((positions, span), sum) in spans.zip(S::as_mut_simd_f64s(sums).0.chunks_exact_mut(width)) {
                project(simd, width, positions, &values[span], factor, sum);
            }
        }
        Task::GramProduct { values, sum, product } => {
            let (sum, product) = (S::as_mut_simd_f64s(sum).0, S::as_mut_simd_f64s(product.values_mut()).0);
            for (positions, span) in spans {
                project(simd, width, positions, &values[span.clone()], factor, sum);
                spread(simd, width, positions, &values[span], sum, product);
            }
        }
    }
    total
}

#[inline(always)]
fn hold<'a, V: Copy>(width: usize, vector: &'a [V], room: &'a mut [V; HELD]) -> &'a [V] {
    if width > HELD {
        return vector;
    }
    room[..width].copy_from_slice(&vector[..width]);
    &room[..width]
}

#[inline(always)]
fn evaluate<S: Simd>(
    simd: S,
    width: usize,
    positions: &[u32],
    factor: &[S::f64s],
    vector: &[S::f64s],
    out: &mut [f64],
) {
    let mut room = [simd.splat_f64s(0.0); HELD];
    let vector = hold(width, vector, &mut room);
    if positions.len() < 8 {
        for (&position, out) in positions.iter().zip(out) {
            *out = simd.reduce_sum_f64s(products(simd, width, vector, row(factor, width, position)));
        }
        return;
    }
    // Four entries share the shuffles that sum their lanes. The last four may overlap those before.
    for first in (0..positions.len()).step_by(4) {
        let first = first.min(positions.len() - 4);
        let mut terms = [simd.splat_f64s(0.0); 4];
        for (term, &position) in terms.iter_mut().zip(&positions[first..first + 4]) {
            *term = products(simd, width, vector, row(factor, width, position));
        }
        out[first..first + 4].copy_from_slice(&lane_sums(simd, terms));
    }
}

/// The sum of each vector's lanes.
#[inline(always)]
fn lane_sums<S: Simd>(simd: S, terms: [S::f64s; 4]) -> [f64; 4] {
    #[cfg(target_arch = "x86_64")]
    if let Some(&pulp::x86::V3 { avx, .. }) = (&simd as &dyn std::any::Any).downcast_ref() {
        let [a, b, c, d] = pulp::bytemuck::cast(terms);
        let first = avx._mm256_add_pd(avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b));
        let second = avx._mm256_add_pd(avx._mm256_unpacklo_pd(c, d), avx._mm256_unpackhi_pd(c, d));
        let (crossed, kept) =
            (avx._mm256_permute2f128_pd::<0x21>(first, second), avx._mm256_blend_pd::<0b1100>(first, second));
        return pulp::bytemuck::cast(avx._mm256_add_pd(crossed, kept));
    }
    let [a, b, c, d] = terms;
    [simd.reduce_sum_f64s(a), simd.reduce_sum_f64s(b), simd.reduce_sum_f64s(c), simd.reduce_sum_f64s(d)]
}

#[inline(always)]
fn squares<S: Simd>(simd: S, values: &[f64]) -> f64 {
    let (body, tail) = S::as_simd_f64s(values);
    let mut sum = simd.splat_f64s(0.0);
    for &value in body {
        sum = simd.add_f64s(sum, simd.mul_f64s(value, value));
    }
    simd.reduce_sum_f64s(sum) + tail.iter().map(|value| value * value).sum::<f64>()
}

#[inline(always)]
#[expect(clippy::too_many_arguments, reason = "separate slices tell the compiler that none overlap")]
fn misfit<S: Simd>(
    simd: S,
    width: usize,
    positions: &[u32],
    values: &[f64],
    factor: &[S::f64s],
    vector: &[S::f64s],
    sum: &mut [S::f64s],
    gradient: &mut [S::f64s],
) -> f64 {
    let mut squares = 0.0;
    sum[..width].fill(simd.splat_f64s(0.0));
    for (&position, &value) in positions.iter().zip(values) {
        let row = row(factor, width, position);
        let residual = simd.reduce_sum_f64s(products(simd, width, vector, row)) - value;
        squares += residual * residual;
        add_scaled(simd, width, sum, residual, row);
        add_scaled(simd, width, &mut gradient[position as usize * width..], residual, vector);
    }
    squares
}

#[inline(always)]
fn project<S: Simd>(
    simd: S,
    width: usize,
    positions: &[u32],
    values: &[f64],
    factor: &[S::f64s],
    sum: &mut [S::f64s],
) {
    let mut room = [simd.splat_f64s(0.0); HELD];
    sum[..width].fill(simd.splat_f64s(0.0));
    let held = if width <= HELD { &mut room[..width] } else { &mut *sum };
    for (&position, &value) in positions.iter().zip(values) {
        add_scaled(simd, width, held, value, row(factor, width, position));
    }
    if width <= HELD {
        sum[..width].copy_from_slice(&room[..width]);
    }
}

#[inline(always)]
fn spread<S: Simd>(
    simd: S,
    width: usize,
    positions: &[u32],
    values: &[f64],
    vector: &[S::f64s],
    out: &mut [S::f64s],
) {
    let mut room = [simd.splat_f64s(0.0); HELD];
    let vector = hold(width, vector, &mut room);
    for (&position, &value) in positions.iter().zip(values) {
        add_scaled(simd, width, &mut out[position as usize * width..], value, vector);
    }
}

#[inline(always)]
fn row<V>(matrix: &[V], width: usize, position: u32) -> &[V] {
    &matrix[position as usize * width..position as usize * width + width]
}

/// A vector whose lanes add up to the inner product.
#[inline(always)]
fn products<S: Simd>(simd: S, width: usize, left: &[S::f64s], right: &[S::f64s]) -> S::f64s {
    let (left, right) = (&left[..width], &right[..width]);
    let mut sum = simd.mul_f64s(left[0], right[0]);
    for lane in 1..width {
        sum = simd.mul_add_e_f64s(left[lane], right[lane], sum);
    }
    sum
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, width: usize, sum: &mut [S::f64s], weight: f64, term: &[S::f64s]) {
    let (sum, term, weight) = (&mut sum[..width], &term[..width], simd.splat_f64s(weight));
    for lane in 0..width {
        sum[lane] = simd.mul_add_e_f64s(weight, term[lane], sum[lane]);
    }
}

#[cfg(test)]
mod identities {
    use ndarray::{Array2, Axis};
    use proptest::prelude::*;
    use tensor_core::random::Stream;

    use super::*;

    proptest! {
        #[test]
        fn the_misfit_is_right_at_the_width_of_neon(vectors in 1..15_usize, count in 1..40_u32, seed: u64) {
            let (mut stream, width) = (Stream::new(seed, "test"), 2 * vectors);
            let (factor, vector, values) = (stream.gaussian((count as usize, width)), stream.gaussian(width), stream.gaussian(count as usize));
            let (padded, positions) = (Padded::new(&factor, width), Vec::from_iter(0..count));
            let (mut sums, mut gradient) = (vec![0.0; width], padded.zeros_like());
            let task = Task::Misfit { vectors: vector.as_slice().unwrap(), values: values.as_slice().unwrap(), sums: &mut sums, gradient: &mut gradient, scratch: &mut Vec::new() };
            let squares = pulp::Scalar128b.vectorize(Job(Fibres { starts: &[0, count], positions: &positions, factor: &padded }, task));
            let residual = factor.dot(&vector) - &values;
            let outer: Array2<f64> = &residual.view().insert_axis(Axis(1)) * &vector;
            prop_assert!((squares - residual.dot(&residual)).abs() < 1e-9);
            prop_assert!((residual.dot(&factor) - ndarray::aview1(&sums)).iter().chain(&(gradient.to_array(width)? - outer)).all(|miss| miss.abs() < 1e-9));
        }
    }
}
