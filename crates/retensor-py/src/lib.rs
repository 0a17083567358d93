//! The compiled half of the Python package. `python/retensor` checks and shapes the arguments;
//! this half converts them and calls the `retensor` crate.

mod algebra;
mod errors;
mod jobs;
mod model;
mod prior;
mod scans;
mod scenes;
mod supervise;
mod trust;
mod unmix;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::algebra::{hosvd, tprod, tqr, tsvd};
    #[pymodule_export]
    use crate::jobs::{Observed, complete, decompose, decompose_sparse, recover, recover_local};
    #[pymodule_export]
    use crate::model::{Model, load};
    #[pymodule_export]
    use crate::scans::Acquisition;
    #[pymodule_export]
    use crate::scenes::{Instrument, denoise};
    #[pymodule_export]
    use crate::trust::{Findings, Intervals};
    #[pymodule_export]
    use crate::unmix::unmix;
}
