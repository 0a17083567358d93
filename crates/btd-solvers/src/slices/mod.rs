//! The observed entries grouped by slice, and the normal equations of each slice's factor row.

mod sums;

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayViewMut2};
use pulp::Simd;
use rayon::prelude::*;
use sensing::{Entries, Problem};
use tensor_core::linalg::add_gram;
use tensor_core::{Contiguous, Result, memory};

/// Rows are padded to whole groups of this many values, which suits [`add_gram`] and vector instructions.
const GROUP: usize = 4;
/// Values of design rows formed at once, to stay in the first-level cache.
const BLOCK_VALUES: usize = 3 << 10;

type Group = [f64; GROUP];

/// The entries in the order of their index along one mode.
pub(crate) struct Slices {
    /// Slice i has the entries `starts[i]..starts[i + 1]`.
    starts: Vec<usize>,
    /// Each entry's indices along the other modes.
    others: Vec<u32>,
    values: Vec<f64>,
}

/// What the design rows of one mode are made from.
pub(crate) struct Design {
    /// The other modes' factors in CP form, each row `stride` groups long.
    factors: Vec<Vec<Group>>,
    stride: usize,
    unknowns: usize,
    /// If several columns share one unknown, the columns of each; otherwise empty.
    shared: Vec<Range<usize>>,
}

/// What an entry's design row is multiplied by.
#[derive(Clone, Copy)]
pub(crate) enum Weight<'a> {
    One,
    Value,
    /// The value over its prediction, for this factor of the slices' own mode.
    Ratio(&'a Array2<f64>),
    /// The value less that prediction.
    Residual(&'a Array2<f64>),
}

impl Design {
    /// For `mode`, from all the factors in CP form.
    pub(crate) fn new(factors: &[Array2<f64>], mode: usize, shared: Vec<Range<usize>>) -> Self {
        let columns = factors[0].ncols();
        let stride = (columns + 1).div_ceil(GROUP);
        let pad = |factor: &Array2<f64>| {
            let mut groups = vec![[0.0; GROUP]; factor.nrows() * stride];
            for (slots, row) in groups.chunks_exact_mut(stride).zip(factor.rows()) {
                slots.as_flattened_mut().iter_mut().zip(row).for_each(|(slot, value)| *slot = *value);
            }
            groups
        };
        Self {
            factors: factors[..mode].iter().chain(&factors[mode + 1..]).map(pad).collect(),
            stride,
            unknowns: if shared.is_empty() { columns } else { shared.len() },
            shared,
        }
    }

    /// The side of the matrices that [`Slices::normal_equations`] returns.
    pub(crate) fn width(&self) -> usize {
        (self.unknowns + 1).next_multiple_of(GROUP)
    }

    #[inline(always)]
    fn write_product(&self, indices: &[u32], out: &mut [Group]) {
        let stride = out.len();
        let row = |mode: usize| &self.factors[mode][indices[mode] as usize * stride..][..stride];
        let times = |a: &Group, b: &Group| [a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]];
        if indices.len() == 1 {
            return out.copy_from_slice(row(0));
        }
        for ((value, a), b) in out.iter_mut().zip(row(0)).zip(row(1)) {
            *value = times(a, b);
        }
        for mode in 2..indices.len() {
            for (value, entry) in out.iter_mut().zip(row(mode)) {
                *value = times(value, entry);
            }
        }
    }

    /// Each entry's design row, followed by its observed value.
    #[inline(always)]
    fn write_rows<S: Simd>(
        &self,
        simd: S,
        indices: &[u32],
        values: &[f64],
        product: &mut [Group],
        rows: &mut [Group],
    ) {
        if let ([first, second], []) = (&self.factors[..], &self.shared[..]) {
            return write_pairs(simd, [first, second], self.unknowns, indices, values, rows);
        }
        for ((row, indices), &value) in rows
            .chunks_exact_mut(self.width() / GROUP)
            .zip(indices.chunks_exact(self.factors.len()))
            .zip(values)
        {
            if self.shared.is_empty() {
                self.write_product(indices, row);
            } else {
                self.write_product(indices, product);
                for (sum, columns) in row.as_flattened_mut().iter_mut().zip(&self.shared) {
                    *sum = product.as_flattened()[columns.clone()].iter().sum();
                }
            }
            row.as_flattened_mut()[self.unknowns] = value;
        }
    }
}

/// [`Design::write_rows`] for a third-order CP model, where all that a row needs stays in registers.
#[inline(always)]
fn write_pairs<S: Simd>(
    simd: S,
    factors: [&[Group]; 2],
    unknowns: usize,
    indices: &[u32],
    values: &[f64],
    rows: &mut [Group],
) {
    let width = (unknowns / GROUP + 1) * GROUP / S::F64_LANES;
    let (first, second) =
        (S::as_simd_f64s(factors[0].as_flattened()).0, S::as_simd_f64s(factors[1].as_flattened()).0);
    let rows = S::as_mut_simd_f64s(rows.as_flattened_mut()).0.chunks_exact_mut(width);
    for ((row, [i, j]), &value) in rows.zip(indices.as_chunks().0).zip(values) {
        let (a, b) = (&first[*i as usize * width..][..width], &second[*j as usize * width..][..width]);
        for vector in 0..width {
            row[vector] = simd.mul_f64s(a[vector], b[vector]);
        }
        pulp::bytemuck::cast_slice_mut(row)[unknowns] = value;
    }
}

impl Slices {
    /// Those of every mode, with the values divided by `unit`.
    pub(crate) fn of_each_mode(problem: &Problem<Entries>, unit: f64) -> Result<Vec<Self>> {
        let totals = problem.operator().slice_totals(problem.measurements())?;
        let of_mode = |(mode, totals): (usize, Array2<f64>)| Self::new(problem, mode, unit, totals.column(1));
        totals.into_par_iter().enumerate().map(of_mode).collect()
    }

    /// `counts` has the number of entries in each slice.
    fn new(problem: &Problem<Entries>, mode: usize, unit: f64, counts: ArrayView1<f64>) -> Result<Self> {
        let (all, width) = (problem.measurements().as_slice().contiguous()?, problem.shape().len() - 1);
        memory::check_fits("the entries sorted by slice", &[all.len(), 1 + width.div_ceil(2)])?;
        let mut starts = vec![0];
        counts.iter().for_each(|&count| starts.push(starts[starts.len() - 1] + count as usize));
        let (mut next, mut others, mut values) =
            (starts.clone(), memory::zeroed(all.len() * width), memory::zeroed(all.len()));
        problem.operator().for_each(|entry, index| {
            let place = next[index[mode]];
            next[index[mode]] += 1;
            values[place] = all[entry] / unit;
            for (other, slot) in others[place * width..][..width].iter_mut().enumerate() {
                *slot = index[other + usize::from(other >= mode)] as u32;
            }
        });
        Ok(Self { starts, others, values })
    }

    /// For each slice, the upper triangle of the Gram matrix of its design rows with the observed
    /// value appended. So the column after the unknowns' holds the right-hand side.
    pub(crate) fn normal_equations(&self, slices: Range<usize>, design: &Design) -> Result<Array3<f64>> {
        let width = design.width();
        let mut out = Array3::zeros((slices.len(), width, width));
        let work = (self.starts[slices.end] - self.starts[slices.start]) * width * width;
        let tasks = out
            .outer_iter_mut()
            .into_par_iter()
            .zip(slices.clone())
            .with_min_len((slices.len() << 19) / (work + 1) + 1);
        tasks.try_for_each_init(
            || (vec![[0.0; GROUP]; design.stride], vec![0.0; (block_len(width) + 1) * width + 8]),
            |(product, storage), (gram, slice)| {
                let to_cache_line = storage.as_ptr().addr().wrapping_neg() % 64 / size_of::<f64>();
                self.add_slice(slice, design, product, storage[to_cache_line..].as_chunks_mut().0, gram)
            },
        )?;
        Ok(out)
    }

    fn add_slice(
        &self,
        slice: usize,
        design: &Design,
        product: &mut [Group],
        rows: &mut [Group],
        mut gram: ArrayViewMut2<f64>,
    ) -> Result<()> {
        let (entries, order, width) =
            (self.starts[slice]..self.starts[slice + 1], design.factors.len(), gram.ncols());
        let indices =
            self.others[entries.start * order..entries.end * order].chunks(block_len(width) * order);
        for (indices, values) in indices.zip(self.values[entries].chunks(block_len(width))) {
            pulp::Arch::new().dispatch(WriteRows(design, indices, values, product, rows));
            add_gram(
                &mut gram,
                &ArrayView2::from_shape((values.len(), width), &rows.as_flattened()[..values.len() * width])?,
            )?;
        }
        Ok(())
    }
}

fn block_len(width: usize) -> usize {
    (BLOCK_VALUES / width).max(32)
}

/// [`Design::write_rows`], compiled for this machine's vector instructions.
struct WriteRows<'a>(&'a Design, &'a [u32], &'a [f64], &'a mut [Group], &'a mut [Group]);

impl pulp::WithSimd for WriteRows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.0.write_rows(simd, self.1, self.2, self.3, self.4);
    }
}

#[cfg(test)]
mod identities {
    use ndarray::{aview1, s};
    use proptest::prelude::*;
    use tensor_core::random::Stream;

    use super::*;

    proptest! {
        #[test]
        fn a_design_row_is_right_at_the_width_of_neon(rank in 1..20_usize, seed: u64) {
            let mut stream = Stream::new(seed, "test");
            let factors = [(); 3].map(|()| stream.gaussian((3, rank)));
            let design = Design::new(&factors, 1, Vec::new());
            let mut row = vec![[f64::NAN; GROUP]; design.stride];
            pulp::Scalar128b.vectorize(WriteRows(&design, &[2, 1], &[7.0], &mut [], &mut row));
            let row = aview1(row.as_flattened());
            prop_assert_eq!(row.slice(s![..rank]), &factors[0].row(2) * &factors[2].row(1));
            prop_assert!(row[rank] == 7.0 && row.slice(s![rank..]).sum() == 7.0);
        }
    }
}
