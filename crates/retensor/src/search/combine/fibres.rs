//! A learned basis knows nothing of a mode's order, so a fibre that is unlike the rest gets no help from it.

use std::rc::Rc;

use kriging::Mode;
use tensor_core::{Error, Result};

use super::dense::to_field;
use crate::data::{Fit, Measurements};
use crate::search::halving::{Arena, Setting, Step, Trial};

/// Such fibres are rare, and the validation entries may miss them. So they are mended unless that loses this share of the error.
const HARM: f64 = 0.002;

/// A kriged trial with its rogue fibres mended, along each ordered mode that it took as a learned one.
pub(super) fn mended(arena: &mut Arena<'_, '_>, mut best: Trial) -> Step<Trial> {
    let (split, kinds) =
        (arena.split, best.setting.tuning.passes.first().map(|(_, pass)| pass.modes().to_vec()));
    let Some(kinds) = kinds else { return Ok(best) };
    for mode in split.variogram()?.ordered_modes().into_iter().filter(|&mode| kinds[mode] == Mode::Learned) {
        let before = best.clone();
        let setting = Setting {
            description: format!("the best so far, with rogue fibres interpolated along mode {mode}"),
            refit: Rc::new(move |_, session, whole| mend(&before.refit(session, whole)?, whole, mode)),
            ..best.setting.clone()
        };
        let trial = arena
            .fit_folds(setting, |_, fold| mend(&best.fits()[fold], &*split.folds[fold].training, mode))?;
        if trial.error < (1.0 + HARM) * best.error {
            arena.enter(&trial)?;
            best = trial;
        }
    }
    Ok(best)
}

fn mend(fit: &Fit, data: &dyn Measurements, mode: usize) -> Result<Fit> {
    let problem = data.entries().ok_or(Error::NoMeasurements)?;
    Ok(Fit {
        model: kriging::mend_rogue_fibres(problem, &to_field(&fit.model)?, mode)?.into(),
        ..fit.clone()
    })
}
