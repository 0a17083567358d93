//! The fibres of one mode as a finite sum, read straight from the caller's view.

use std::ops::Range;

use estimators::FiniteSum;
use ndarray::{Array2, ArrayRef1, ArrayView2, ArrayView3, ArrayViewMut2, Axis, s};
use tensor_core::Result;
use tensor_core::linalg::{add_product, set_product};
use tensor_core::random::Stream;

/// A strided fibre costs a cache miss for each entry. Up to this many entries, a copy is worth its memory.
const MAX_GATHERED: usize = 1 << 22;

/// Where the factors A, B and C lie in one flat vector.
#[derive(Clone)]
pub(super) struct Layout {
    pub(super) shapes: [(usize, usize); 3],
    /// The columns of A and B that belong to each term.
    pub(super) blocks: Vec<Range<usize>>,
}

impl Layout {
    pub(super) fn range(&self, mode: usize) -> Range<usize> {
        let len = |(rows, columns): &(usize, usize)| rows * columns;
        let start = self.shapes[..mode].iter().map(len).sum();
        start..start + len(&self.shapes[mode])
    }

    pub(super) fn factor<'a>(&self, point: &'a [f64], mode: usize) -> Result<ArrayView2<'a, f64>> {
        Ok(ArrayView2::from_shape(self.shapes[mode], &point[self.range(mode)])?)
    }
}

/// Batch b is `(1 / 2B) Σ ‖fibre − factor · h‖²` over its B fibres, where h is the fibre's row of
/// the design. Only those rows are ever formed.
pub(super) struct FibreSum<'a> {
    /// The tensor with this mode last.
    tensor: ArrayView3<'a, f64>,
    /// For a small tensor whose fibres are strided, a copy of them in the order of the batches.
    gathered: Vec<Array2<f64>>,
    inverse_unit: f64,
    mode: usize,
    layout: Layout,
    batches: Vec<Vec<usize>>,
    design: Array2<f64>,
    residual: Array2<f64>,
}

impl<'a> FibreSum<'a> {
    pub(super) fn new(
        tensor: ArrayView3<'a, f64>,
        unit: f64,
        mode: usize,
        layout: &Layout,
        batch_size: usize,
        stream: &mut Stream,
    ) -> Self {
        let tensor = tensor.permuted_axes([[1, 2, 0], [0, 2, 1], [0, 1, 2]][mode]);
        let count = tensor.dim().0 * tensor.dim().1;
        let batches = stream.partition(count, count.div_ceil(batch_size));
        let (largest, (size, columns)) = (batches[0].len(), layout.shapes[mode]);
        let (design, residual) = (Array2::zeros((largest, columns)), Array2::zeros((largest, size)));
        let gather = |fibres: &Vec<usize>| {
            Array2::from_shape_fn((fibres.len(), size), |(row, at)| {
                tensor[(fibres[row] / tensor.dim().1, fibres[row] % tensor.dim().1, at)]
            })
        };
        let gathered = if tensor.len() <= MAX_GATHERED && tensor.strides()[2] != 1 {
            batches.iter().map(gather).collect()
        } else {
            Vec::new()
        };
        Self {
            tensor,
            gathered,
            inverse_unit: 1.0 / unit,
            mode,
            layout: layout.clone(),
            batches,
            design,
            residual,
        }
    }

    fn add_gradient(&mut self, batch: usize, point: &[f64], weight: f64, sum: &mut [f64]) -> Result<()> {
        let (fibres, layout, inner) = (&self.batches[batch], &self.layout, self.tensor.dim().1);
        let (mut design, mut residual) =
            (self.design.slice_mut(s![..fibres.len(), ..]), self.residual.slice_mut(s![..fibres.len(), ..]));
        let [outer_mode, inner_mode] = [[1, 2], [0, 2], [0, 1]][self.mode];
        let factors = [0, 1, 2].map(|mode| (&point[layout.range(mode)], layout.shapes[mode].1));
        let row_of = |mode: usize, row: usize| &factors[mode].0[row * factors[mode].1..][..factors[mode].1];
        for (&fibre, row) in fibres.iter().zip(design.rows_mut()) {
            let (first, second, row) = (
                row_of(outer_mode, fibre / inner),
                row_of(inner_mode, fibre % inner),
                row.into_slice().unwrap_or_default(),
            );
            if self.mode == 2 {
                for (value, block) in row.iter_mut().zip(&layout.blocks) {
                    *value =
                        first[block.clone()].iter().zip(&second[block.clone()]).map(|(a, b)| a * b).sum();
                }
            } else {
                for (weight, block) in second.iter().zip(&layout.blocks) {
                    row[block.clone()]
                        .iter_mut()
                        .zip(&first[block.clone()])
                        .for_each(|(value, a)| *value = a * weight);
                }
            }
        }
        set_product(&mut residual, &design, &layout.factor(point, self.mode)?.t())?;
        // Dividing by the mean size of a batch keeps the estimate unbiased when sizes differ by one.
        let scale = weight * self.batches.len() as f64 / (self.tensor.dim().0 * inner) as f64;
        let inverse_unit = self.inverse_unit;
        let subtract =
            move |fitted: &mut f64, value: &f64| *fitted = scale * (*fitted - value * inverse_unit);
        if let Some(values) = self.gathered.get(batch) {
            residual.zip_mut_with(values, subtract);
        } else {
            for (&fibre, mut row) in fibres.iter().zip(residual.rows_mut()) {
                row.zip_mut_with(
                    &self.tensor.index_axis(Axis(0), fibre / inner).row(fibre % inner),
                    subtract,
                );
            }
        }
        add_product(&mut ArrayViewMut2::from_shape(layout.shapes[self.mode], sum)?, &residual.t(), &design)
    }
}

impl FiniteSum for FibreSum<'_> {
    fn dimension(&self) -> usize {
        self.layout.range(2).end
    }

    fn gradient_len(&self) -> usize {
        self.layout.range(self.mode).len()
    }

    fn batch_count(&self) -> usize {
        self.batches.len()
    }

    fn add_batch_gradient(
        &mut self,
        batch: usize,
        point: &ArrayRef1<f64>,
        weight: f64,
        sum: &mut ArrayRef1<f64>,
    ) -> estimators::Result<()> {
        let (point, mut staged) = (point.as_standard_layout(), None);
        let target = match sum.as_slice_mut() {
            Some(values) => values,
            None => staged.insert(vec![0.0; self.gradient_len()]),
        };
        self.add_gradient(batch, point.as_slice().unwrap_or_default(), weight, target)
            .map_err(|error| estimators::Error::External(Box::new(error)))?;
        staged.into_iter().for_each(|staged| sum.scaled_add(1.0, &ndarray::aview1(&staged)));
        Ok(())
    }
}
