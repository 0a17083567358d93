//! The fibres of one mode as a finite sum, read straight from the caller's view.

use std::ops::Range;

use estimators::FiniteSum;
use ndarray::{Array2, ArrayRef1, ArrayView1, ArrayView2, ArrayView3, ArrayViewMut2, Axis};
use pulp::Arch;
use tensor_core::linalg::{add_product, set_product};
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Result, memory};

/// A strided fibre costs a cache miss for each entry. Up to this many entries, a copy is worth its memory.
const MAX_GATHERED: usize = 1 << 22;

/// Where the factors A, B and C lie in one flat vector. Each is transposed, so that both of a
/// step's products run along the fibres.
#[derive(Clone)]
pub(super) struct Layout {
    /// Columns × size.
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
    gathered: Option<Array2<f64>>,
    inverse_unit: f64,
    mode: usize,
    layout: Layout,
    /// Each fibre's indices along the other two modes, batch after batch.
    fibres: Vec<[usize; 2]>,
    /// Batch b has the fibres `starts[b]..starts[b + 1]`.
    starts: Vec<usize>,
    /// Room for the transposed design and for the residual of one batch.
    room: Vec<f64>,
}

impl<'a> FibreSum<'a> {
    pub(super) fn new(
        tensor: ArrayView3<'a, f64>,
        unit: f64,
        mode: usize,
        layout: &Layout,
        batch_size: usize,
        stream: &mut Stream,
    ) -> Result<Self> {
        let tensor = tensor.permuted_axes([[1, 2, 0], [0, 2, 1], [0, 1, 2]][mode]);
        let (outer, inner, _) = tensor.dim();
        let batches = stream.partition(outer * inner, (outer * inner).div_ceil(batch_size));
        let ends = batches
            .iter()
            .scan(0, |end, batch| Some(std::mem::replace(end, *end + batch.len()) + batch.len()));
        let (starts, order) = (std::iter::once(0).chain(ends).collect(), batches.concat());
        let is_worth_copying = tensor.len() <= MAX_GATHERED && tensor.strides()[2] != 1;
        Ok(Self {
            gathered: is_worth_copying.then(|| gather(tensor, &order)).transpose()?,
            fibres: order.iter().map(|fibre| [fibre / inner, fibre % inner]).collect(),
            room: Vec::new(),
            inverse_unit: 1.0 / unit,
            layout: layout.clone(),
            tensor,
            mode,
            starts,
        })
    }

    fn write_design(&self, batch: Range<usize>, point: &[f64], design: &mut [f64]) {
        let (fibres, layout) = (&self.fibres[batch], &self.layout);
        let factors = [0, 1, 2].map(|mode| &point[layout.range(mode)]);
        let column = |mode: usize, column: usize| {
            &factors[mode][column * layout.shapes[mode].1..][..layout.shapes[mode].1]
        };
        for (term, block) in layout.blocks.iter().enumerate() {
            if self.mode == 2 {
                let row = &mut design[term * fibres.len()..][..fibres.len()];
                row.fill(0.0);
                for (first, second) in block.clone().map(|index| (column(0, index), column(1, index))) {
                    row.iter_mut().zip(fibres).for_each(|(sum, &[i, j])| *sum += first[i] * second[j]);
                }
                continue;
            }
            let spectrum = column(2, term);
            for index in block.clone() {
                let (row, other) = (&mut design[index * fibres.len()..], column(1 - self.mode, index));
                row.iter_mut().zip(fibres).for_each(|(value, &[i, k])| *value = other[i] * spectrum[k]);
            }
        }
    }

    /// One fibre's values, if they lie in one piece.
    fn values(&self, fibre: usize) -> Option<&[f64]> {
        match &self.gathered {
            Some(rows) => rows.row(fibre).to_slice(),
            None => self.strided(fibre).to_slice(),
        }
    }

    fn strided(&self, fibre: usize) -> ArrayView1<'a, f64> {
        self.tensor
            .index_axis_move(Axis(0), self.fibres[fibre][0])
            .index_axis_move(Axis(0), self.fibres[fibre][1])
    }

    fn write_residual(
        &self,
        batch: Range<usize>,
        design: ArrayView2<f64>,
        factor: ArrayView2<f64>,
        residual: &mut ArrayViewMut2<f64>,
    ) -> Result<()> {
        if let Some(values) = self.gathered.as_ref().and_then(|rows| rows.as_slice()) {
            memory::load_ahead(&values[batch.start * factor.ncols()..batch.end * factor.ncols()]);
        }
        set_product(residual, &design, &factor)?;
        for (fibre, row) in batch.zip(residual.rows_mut()) {
            let (row, weight) = (row.into_slice().contiguous()?, self.inverse_unit);
            match self.values(fibre) {
                Some(values) => Arch::new().dispatch(
                    #[inline(always)]
                    || subtract(row, weight, values),
                ),
                None => subtract(row, weight, self.strided(fibre)),
            }
        }
        Ok(())
    }

    fn add_gradient(&mut self, batch: usize, point: &[f64], weight: f64, sum: &mut [f64]) -> Result<()> {
        let (batch, (columns, size)) =
            (self.starts[batch]..self.starts[batch + 1], self.layout.shapes[self.mode]);

        let mut room = std::mem::take(&mut self.room);
        room.resize(room.len().max(batch.len() * (columns + size)), 0.0);
        let (design, residual) = room[..batch.len() * (columns + size)].split_at_mut(columns * batch.len());
        self.write_design(batch.clone(), point, design);
        let mut design = ArrayViewMut2::from_shape((columns, batch.len()), design)?;
        let mut residual = ArrayViewMut2::from_shape((batch.len(), size), residual)?;
        self.write_residual(batch, design.t(), self.layout.factor(point, self.mode)?, &mut residual)?;
        // Dividing by the mean size of a batch keeps the estimate unbiased when sizes differ by one.
        design *= weight * self.batch_count() as f64 / self.fibres.len() as f64;
        add_product(&mut ArrayViewMut2::from_shape((columns, size), sum)?, &design, &residual)?;
        self.room = room;
        Ok(())
    }
}

#[inline(always)]
fn subtract<'v>(fitted: &mut [f64], weight: f64, values: impl IntoIterator<Item = &'v f64>) {
    fitted.iter_mut().zip(values).for_each(|(fitted, value)| *fitted -= weight * value);
}

/// The fibres as rows, in the given order. They are read in their own, so that neighbours share cache lines.
fn gather(tensor: ArrayView3<f64>, order: &[usize]) -> Result<Array2<f64>> {
    let (size, mut places) = (tensor.dim().2, vec![0; order.len()]);
    order.iter().enumerate().for_each(|(place, &fibre)| places[fibre] = place);
    let mut rows = Array2::from_shape_vec((order.len(), size), memory::zeroed(tensor.len()))?;
    tensor.rows().into_iter().zip(places).for_each(|(fibre, place)| rows.row_mut(place).assign(&fibre));
    Ok(rows)
}

impl FiniteSum for FibreSum<'_> {
    fn dimension(&self) -> usize {
        self.layout.range(2).end
    }

    fn gradient_len(&self) -> usize {
        self.layout.range(self.mode).len()
    }

    fn batch_count(&self) -> usize {
        self.starts.len() - 1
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
        self.add_gradient(
            batch,
            point.as_standard_layout().as_slice().ok_or(estimators::Error::NotContiguous)?,
            weight,
            target,
        )
        .map_err(|error| estimators::Error::External(Box::new(error)))?;
        staged.into_iter().for_each(|staged| sum.scaled_add(1.0, &ndarray::aview1(&staged)));
        Ok(())
    }
}
