//! The part that each observed entry plays in each fold.

use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{Result, memory};

use super::gaps::Gaps;
use super::{Fold, MIN_MEASUREMENTS, VALIDATION_SHARE};
use crate::data::Observed;
use crate::plan::Plan;

/// So many validation entries give an error to about 1%. Small problems reach that by cross-validation.
const ENOUGH: f64 = 7_000.0;
/// Beyond this many, more of them would only take entries from the fit.
const PLENTY: f64 = 56_000.0;
const MAX_FOLDS: usize = 8;
/// Dense candidates cost by the tensor's size, so all folds together have at most this many entries, observed or not.
const DENSE_ENTRIES: f64 = 500_000.0;
/// The share of the held-out gaps that is kept from the choice of a model.
const RESERVED_SHARE: f64 = 0.25;
/// With fewer held-out gaps than this the choice needs them all, and a quarter would calibrate too roughly.
const MIN_GAPS_TO_RESERVE: f64 = 2_000.0;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Role {
    #[default]
    Training,
    Validation,
    /// Held out, and no part of any fold's choice, so that it can say how far to trust the model that is chosen.
    Calibration,
}

pub(crate) struct Holdout<'a> {
    pub(crate) problem: &'a Problem<Entries>,
    pub(crate) gaps: Gaps<'a>,
    /// For each fold, that of each of this process's entries.
    pub(crate) roles: Vec<Vec<Role>>,
    /// About how much of the data a fold holds out.
    pub(crate) share: f64,
}

impl<'a> Holdout<'a> {
    /// None if the entries are too few.
    pub(crate) fn draw(plan: &Plan<'_>, problem: &'a Problem<Entries>) -> Result<Option<Self>> {
        if problem.measurement_count() < MIN_MEASUREMENTS {
            return Ok(None);
        }
        let count = problem.measurement_count() as f64;
        let share = (PLENTY / count).min(VALIDATION_SHARE);
        let affordable = if plan.kriges() { DENSE_ENTRIES * problem.gain()? / count } else { f64::INFINITY };
        // At a given rank, validation only guards against overfitting.
        let (share, wanted) = match plan.structure {
            Some(_) => (share / 2.0, 1),
            None => {
                (share, ((ENOUGH / (share * count)).round().min(affordable) as usize).clamp(1, MAX_FOLDS))
            }
        };
        let gaps = Gaps::of(problem, plan.options.left_out.as_deref())?;
        let has_reserve = share * count * wanted as f64 >= MIN_GAPS_TO_RESERVE * gaps.volume();
        let salt = Stream::new(plan.options.seed, "reserved gaps").index(usize::MAX);
        let (mut stream, mut folds) = (Stream::new(plan.options.seed, "held-out entries"), Vec::new());
        for _ in 0..MAX_FOLDS {
            let is_held = gaps.hold_out(share, &mut stream)?;
            let roles = problem.operator().map(|entry, index| match is_held[entry] {
                false => Role::Training,
                true if has_reserve && gaps.draw(salt, index) < RESERVED_SHARE => Role::Calibration,
                true => Role::Validation,
            });
            let has =
                |role: Role| problem.sum_value(f64::from(roles.contains(&role))).map(|holders| holders > 0.0);
            if has(Role::Training)? && has(Role::Validation)? {
                folds.push(roles);
            }
            if folds.len() == wanted {
                break;
            }
        }
        Ok((!folds.is_empty()).then_some(Self { problem, gaps, roles: folds, share }))
    }

    /// The folds, without the entries that are `dropped`. None if that leaves one with nothing to fit or to validate on.
    pub(crate) fn folds(&self, dropped: &[bool]) -> Result<Option<Vec<Fold<'static>>>> {
        let mut folds = Vec::new();
        for roles in &self.roles {
            let (mut training, mut validation) = (memory::with_capacity(roles.len()), Vec::new());
            for (row, (role, is_dropped)) in roles.iter().zip(dropped).enumerate() {
                match (role, is_dropped) {
                    (Role::Training, false) => training.push(row),
                    (Role::Validation, false) => validation.push(row),
                    _ => {}
                }
            }
            if self
                .problem
                .sum_array(ndarray::array![training.len() as f64, validation.len() as f64])?
                .product()
                == 0.0
            {
                return Ok(None);
            }
            let part = |rows: &[usize]| Observed::new(Box::new(self.problem.subset(rows)?)).map(Box::new);
            folds.push(Fold { training: part(&training)?, validation: part(&validation)? });
        }
        Ok(Some(folds))
    }
}
