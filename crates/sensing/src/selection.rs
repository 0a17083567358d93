//! Some of the measurements of an operator that can only take them all.

use ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD, Axis};
use tensor_core::{Error, Result};

use crate::Operator;
use crate::operator::check_measurements;

pub(crate) struct Selection<'a, O: ?Sized> {
    whole: &'a O,
    rows: Vec<usize>,
}

impl<'a, O: ?Sized> Selection<'a, O> {
    pub(crate) fn new(whole: &'a O, rows: &[usize]) -> Self {
        Self { whole, rows: rows.to_vec() }
    }
}

impl<O: Operator + ?Sized> Operator for Selection<'_, O> {
    fn shape(&self) -> &[usize] {
        self.whole.shape()
    }

    fn measurement_count(&self) -> usize {
        self.rows.len()
    }

    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        let all = self.whole.apply(tensor)?;
        Error::check_shape("the operator's output", all.shape(), &[self.whole.measurement_count()])?;
        Ok(all.select(Axis(0), &self.rows))
    }

    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        check_measurements(self, measurements)?;
        let mut all = Array1::zeros(self.whole.measurement_count());
        self.rows.iter().zip(measurements).for_each(|(&row, &value)| all[row] = value);
        self.whole.adjoint(&all)
    }

    // Without this, the default would nest the type in itself without end.
    fn select<'b>(&'b self, rows: &[usize]) -> Result<Box<dyn Operator + 'b>> {
        crate::operator::check_rows(rows, self.rows.len())?;
        Ok(Box::new(Selection { whole: self.whole, rows: rows.iter().map(|&row| self.rows[row]).collect() }))
    }
}
