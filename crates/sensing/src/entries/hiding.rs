//! Setting some entries aside, to score a result on.

use tensor_core::random::{Stream, hashed};
use tensor_core::{Error, Result};

use crate::{Entries, Problem};

impl Problem<Entries> {
    /// Splits the entries into those to fit and about `share` of them to score on. The choice depends only on the
    /// seed and on an entry's coordinates in the first `modes` modes. So with the last left out, the two parts of a
    /// complex value go together.
    pub fn hide(&self, share: f64, seed: u64, modes: usize) -> Result<(Self, Self)> {
        let salt = Stream::new(seed, "hidden entries").index(usize::MAX);
        let is_hidden =
            self.operator().map(|_, index| hashed(salt, index.iter().copied().take(modes)) < share);
        let (hidden, kept): (Vec<usize>, Vec<usize>) = (0..is_hidden.len()).partition(|&row| is_hidden[row]);
        if !(1.0..self.measurement_count() as f64).contains(&self.sum_value(hidden.len() as f64)?) {
            return Err(Error::invalid(
                "the share to hide",
                share,
                format!("it must hide some of the {} known entries and keep some", self.measurement_count()),
            ));
        }
        Ok((self.subset(&kept)?, self.subset(&hidden)?))
    }
}
