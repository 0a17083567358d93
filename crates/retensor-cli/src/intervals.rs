//! Writing the ends of intervals: to files of their own, or as columns of a long table.

use anyhow::Result;
use tensor_io::{Dataset, Output, Values};

use crate::args::Ends;
use crate::saving::write;

pub struct EndFiles(pub [Option<Output>; 2]);

impl EndFiles {
    pub fn create(ends: &Ends, writes: bool) -> Result<Self> {
        let [lower, upper] = [&ends.lower, &ends.upper]
            .map(|path| path.as_ref().filter(|_| writes).map(Output::create).transpose());
        Ok(Self([lower?, upper?]))
    }

    /// Writes each end in the form of `like`. They have a number for each of its entries.
    pub fn write(&self, like: &Dataset, ends: &[Vec<f64>; 2]) -> Result<()> {
        for (output, end) in self.0.iter().zip(ends).filter_map(|(output, end)| Some((output.as_ref()?, end)))
        {
            let mut dataset = like.clone();
            let values = match &mut dataset.values {
                Values::Dense(tensor) => tensor.view_mut(),
                Values::Sparse(list) => list.values.view_mut().into_dyn(),
            };
            values.into_iter().zip(end).for_each(|(value, &end)| *value = end);
            write(output, &dataset)?;
        }
        Ok(())
    }
}

pub fn add_columns(dataset: &mut Dataset, [lower, upper]: [Vec<f64>; 2]) {
    dataset.columns.extend([("lower".to_owned(), lower), ("upper".to_owned(), upper)]);
}
