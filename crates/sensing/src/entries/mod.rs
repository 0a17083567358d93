//! Entry sampling.

mod build;
mod forms;
mod groups;
mod hiding;
mod spectral;
mod tree;
mod tubes;
mod walk;

use ndarray::{Array1, Array2, ArrayD, ArrayRef1, ArrayRefD};
use rayon::prelude::*;
use tensor_core::{AllReduce, Contiguous, Cp, Error, Factored, Result, Tubal, Tucker, memory};

use self::forms::{CpForm, TuckerForm};
use self::tree::{Span, Tree, sum_over};
use crate::operator::{check_measurements, check_rows, empty_core_design};
use crate::{Misfit, Operator};

/// Each measurement is one entry of the tensor. Measurements are in the C order of their coordinates.
///
/// On factored models, time and memory follow the number of entries and the factors: the dense
/// tensor is never formed. The tensor has two or more modes, and fewer than 2³² sampled entries.
///
/// [`Problem::from_dense`](crate::Problem::from_dense) and
/// [`Problem::from_coordinates`](crate::Problem::from_coordinates) build one from data.
#[derive(Clone, Debug)]
pub struct Entries {
    shape: Vec<usize>,
    tree: Tree,
    spans: Vec<Span>,
}

impl Entries {
    fn from_tree(shape: &[usize], tree: Tree) -> Self {
        let tree = tree.finish();
        Self { shape: shape.to_vec(), spans: tree.spans(shape.iter().sum()), tree }
    }

    /// Calls `visit` with the index and the coordinates of every measurement, in order.
    pub fn for_each(&self, visit: impl FnMut(usize, &[usize])) {
        self.for_each_in(&self.spans, visit);
    }

    /// What `value` makes of the index and the coordinates of every measurement, computed on all threads.
    pub fn map<T: Clone + Default + Send>(&self, value: impl Fn(usize, &[usize]) -> T + Sync) -> Vec<T> {
        let mut out = memory::zeroed(self.measurement_count());
        self.spans.par_iter().zip(self.split(&mut out)).for_each(|(span, out)| {
            let first = span[span.len() - 1].start;
            self.for_each_in(std::slice::from_ref(span), |entry, index| {
                out[entry - first] = value(entry, index)
            });
        });
        out
    }

    fn for_each_in(&self, spans: &[Span], mut visit: impl FnMut(usize, &[usize])) {
        let (mut coordinates, positions) = (self.shape.clone(), self.tree.positions());
        self.tree.for_each_fibre(spans, |prefix, entries| {
            let coordinates = &mut coordinates[..=prefix.len()];
            coordinates[..prefix.len()].copy_from_slice(prefix);
            for (entry, &position) in entries.clone().zip(&positions[entries]) {
                coordinates[prefix.len()] = position as usize;
                visit(entry, coordinates);
            }
        });
    }

    /// Each span's part of a list with an item for every measurement.
    fn split<'a, T>(&self, mut items: &'a mut [T]) -> Vec<&'a mut [T]> {
        let part = |span: &Span| items.split_off_mut(..span[span.len() - 1].len()).unwrap_or_default();
        self.spans.iter().map(part).collect()
    }

    /// The coordinates, one row for each measurement.
    pub fn coordinates(&self) -> Array2<usize> {
        let mut out = Array2::zeros((self.measurement_count(), self.shape.len()));
        self.for_each(|entry, coordinates| out.row_mut(entry).assign(&ndarray::aview1(coordinates)));
        out
    }

    /// For each mode, a row for each slice with the sum of its values and their number.
    pub fn slice_totals(&self, values: &ArrayRef1<f64>) -> Result<Vec<Array2<f64>>> {
        check_measurements(self, values)?;
        memory::check_fits("a row for each slice", &[2, self.shape.iter().sum()])?;
        let values = values.as_standard_layout();
        let (values, positions) = (values.as_slice().contiguous()?, self.tree.positions());
        let of_spans = |spans: &[Span]| {
            let mut totals: Vec<Vec<[f64; 2]>> =
                self.shape.iter().map(|&size| vec![[0.0; 2]; size]).collect();
            self.tree.for_each_fibre(spans, |prefix, entries| {
                let (mut sum, (earlier, last)) = (0.0, totals.split_at_mut(prefix.len()));
                for (&position, value) in positions[entries.clone()].iter().zip(&values[entries.clone()]) {
                    let total = &mut last[0][position as usize];
                    (sum, *total) = (sum + value, [total[0] + value, total[1] + 1.0]);
                }
                for (totals, &slice) in earlier.iter_mut().zip(prefix) {
                    totals[slice] = [totals[slice][0] + sum, totals[slice][1] + entries.len() as f64];
                }
            });
            totals.into_iter().map(Array2::from).collect::<Vec<_>>()
        };
        Ok(sum_over(&self.spans, &of_spans, &|first, second| {
            first.into_iter().zip(second).map(|(a, b)| a + b).collect()
        }))
    }

    /// The operator that takes only the given measurements, whose indices are ascending.
    pub fn subset(&self, rows: &[usize]) -> Result<Self> {
        check_rows(rows, self.measurement_count())?;
        let (mut tree, mut rest) = (Tree::new(self.shape.len()), rows);
        tree.reserve(rows.len());
        let positions = self.tree.positions();
        self.tree.for_each_fibre(&self.spans, |prefix, entries| {
            let (here, later) = rest.split_at(rest.iter().take_while(|&&row| row < entries.end).count());
            tree.extend(prefix, here.iter().map(|&row| positions[row] as usize));
            rest = later;
        });
        Ok(Self::from_tree(&self.shape, tree))
    }

    /// Calls `visit` with the index of every measurement and its offset in a tensor in C order.
    /// The offsets of a tensor with 2⁶⁴ entries or more wrap around.
    pub fn for_each_offset(&self, mut visit: impl FnMut(usize, usize)) {
        let positions = self.tree.positions();
        self.tree.for_each_fibre(&self.spans, |prefix, entries| {
            let sizes = prefix.iter().zip(&self.shape[1..]);
            let base =
                sizes.fold(0_usize, |base, (&index, &size)| base.wrapping_add(index).wrapping_mul(size));
            for (entry, &position) in entries.clone().zip(&positions[entries]) {
                visit(entry, base.wrapping_add(position as usize));
            }
        });
    }

    fn check_model(&self, model: &impl Factored) -> Result<()> {
        Error::check_shape("the model", &model.shape(), &self.shape)
    }
}

impl Operator for Entries {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn measurement_count(&self) -> usize {
        self.tree.positions().len()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        Error::check_shape("the tensor", tensor.shape(), &self.shape)?;
        let tensor = tensor.as_standard_layout();
        let values = tensor.as_slice().contiguous()?;
        let mut out = Vec::with_capacity(self.measurement_count());
        self.for_each_offset(|_, offset| out.push(values[offset]));
        Ok(out.into())
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        let mut tensor = memory::zeros("the dense tensor", &self.shape)?;
        let values = tensor.as_slice_mut().contiguous()?;
        self.for_each_offset(|entry, offset| values[offset] = measurements[entry]);
        Ok(tensor)
    }

    fn gain(&self) -> Result<f64> {
        Ok(self.shape.iter().fold(self.measurement_count() as f64, |share, &size| share / size as f64))
    }

    fn select<'a>(&'a self, rows: &[usize]) -> Result<Box<dyn Operator + 'a>> {
        Ok(Box::new(self.subset(rows)?))
    }

    fn apply_tucker(&self, model: &Tucker) -> Result<Array1<f64>> {
        self.check_model(model)?;
        walk::evaluate(self, &TuckerForm::new(model)?)
    }

    fn apply_cp(&self, model: &Cp) -> Result<Array1<f64>> {
        self.check_model(model)?;
        walk::evaluate(self, &CpForm::new(model))
    }

    fn apply_tubal(&self, model: &Tubal) -> Result<Array1<f64>> {
        self.check_model(model)?;
        tubes::evaluate(self, model)
    }

    fn misfit_tubal(&self, model: &Tubal, measurements: &ArrayRef1<f64>) -> Result<Misfit<Tubal>> {
        self.check_model(model)?;
        check_measurements(self, measurements)?;
        tubes::misfit(self, model, measurements)
    }

    fn energy_tucker(&self, model: &Tucker) -> Result<f64> {
        self.check_model(model)?;
        walk::energy(self, &TuckerForm::new(model)?)
    }

    fn adjoint_tucker(&self, model: &Tucker, measurements: &ArrayRef1<f64>) -> Result<Tucker> {
        check_measurements(self, measurements)?;
        Ok(self.misfit_tucker(model, &(self.apply_tucker(model)? - measurements))?.gradient)
    }

    fn misfit_tucker(&self, model: &Tucker, measurements: &ArrayRef1<f64>) -> Result<Misfit<Tucker>> {
        self.check_model(model)?;
        let (squares, gradient) = walk::misfit(self, &TuckerForm::new(model)?, measurements)?;
        Ok(Misfit::new(squares, gradient.into_tucker(model.ranks())?))
    }

    fn misfit_cp(&self, model: &Cp, measurements: &ArrayRef1<f64>) -> Result<Misfit<Cp>> {
        self.check_model(model)?;
        let (squares, gradient) = walk::misfit(self, &CpForm::new(model), measurements)?;
        Ok(Misfit::new(squares, gradient.into_cp(model.rank())?))
    }

    fn core_design(&self, factors: &[Array2<f64>]) -> Result<Array2<f64>> {
        let mut design = empty_core_design(self, factors)?;
        let (width, values) = (design.ncols(), design.as_slice_mut().contiguous()?);
        self.for_each(|entry, coordinates| {
            let row = &mut values[entry * width..][..width];
            let mut filled = 1;
            row[0] = 1.0;
            for (factor, &index) in factors.iter().zip(coordinates).rev() {
                for block in (0..factor.ncols()).rev() {
                    let weight = factor[(index, block)];
                    (0..filled).for_each(|inner| row[block * filled + inner] = weight * row[inner]);
                }
                filled *= factor.ncols();
            }
        });
        Ok(design)
    }

    /// Works on the samples alone, and removes the bias that sampling puts on the diagonal of each Gram matrix.
    fn spectral_tucker(
        &self,
        measurements: &ArrayRef1<f64>,
        ranks: &[usize],
        seed: u64,
        peers: &dyn AllReduce,
    ) -> Result<Tucker> {
        check_measurements(self, measurements)?;
        spectral::tucker(self, measurements.as_standard_layout().as_slice().contiguous()?, ranks, seed, peers)
    }
}
