//! Complete, recover and decompose tensors with nothing to tune.
//!
//! | Job | Given | Function |
//! |---|---|---|
//! | Fill in missing entries | Some entries | [`complete`] |
//! | Undo a linear measurement | An operator and its output | [`recover`], [`recover_local`] |
//! | Undo a compressive camera | An [`Instrument`] and its recording | [`reconstruct`] |
//! | Undo accelerated MRI | Complex k-space, as a [scan](mri::Scan) | [`reconstruct_mri`] |
//! | Remove noise | A picture, a video, a volume or a cube | [`denoise`] |
//! | Find the factors | The whole tensor, or its non-zeros | [`decompose`], [`decompose_sparse`] |
//! | Find the materials | A hyperspectral scene | [`unmix`] |
//!
//! Whatever [`Options`] leaves open (model, rank, regularization, solver) is chosen from the data.
//! Nothing here prints or touches a file.
//!
//! ```
//! use retensor::sensing::Problem;
//! use retensor::tensor_core::{Factored, metrics::relative_error, random};
//! use retensor::{Options, complete};
//!
//! let truth = random::tucker(&[20, 20, 20], &[2, 3, 4], 0)?.to_dense()?;
//! let mut gappy = truth.clone();
//! gappy.iter_mut().step_by(3).for_each(|value| *value = f64::NAN);
//!
//! let outcome = complete(&Problem::from_dense(&gappy)?, &Options::new())?;
//! assert_eq!(outcome.model.ranks(), [2, 3, 4]);
//! assert!(relative_error(&outcome.model.to_dense()?, &truth)? < 1e-8);
//! # Ok::<(), retensor::Error>(())
//! ```

mod complete;
mod data;
mod decompose;
mod denoise;
mod doubts;
mod instrument;
mod names;
mod options;
mod outcome;
mod plan;
mod rank;
mod recipe;
mod recover;
mod scenes;
mod search;
mod session;
mod trust;
mod tuning;
mod update;
mod warning;

pub use btd_solvers::{UnmixOptions, Unmixing, unmix};
pub use complete::{complete, fill, hide, score};
pub use decompose::{Diagnostics, decompose, decompose_sparse};
pub use denoise::denoise;
pub use doubts::doubts;
pub use instrument::{Instrument, PatternOrder};
pub use names::{Loss, ModelKind, SolverKind};
pub use options::Options;
pub use outcome::{Candidate, Outcome, Outlier};
pub use priors::{Prior, Quality};
pub use rank::Rank;
pub use recover::{reconstruct, reconstruct_mri, recover, recover_local};
pub use search::{Arena, Contender, Fitting, Halt, Next, Trial};
pub use solver_core::{Cancel, StopReason};
pub use tensor_core::{Error, Factored, Model, Result};
pub use trust::{Accuracy, Intervals, SliceAccuracy};
pub use tuning::Tuning;
pub use update::Update;
pub use warning::Warning;
pub use {
    btd_solvers, estimators, kriging, mri, ndarray, operators, priors, sensing, solver_core, tensor_core,
    tubal_solvers, tucker_solvers,
};
