//! The progress line, shown on standard error and only on a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use retensor::Update;

pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(visible: bool) -> Self {
        let bar = if visible { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        if let (false, Ok(style)) =
            (bar.is_hidden(), ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}"))
        {
            bar.set_style(style);
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        Self(bar)
    }

    pub fn show(&self, update: &Update<'_>) {
        if !self.0.is_hidden() {
            let best = update.best_error.map_or(String::new(), |error| format!("best error {error:.3e} | "));
            self.0.set_message(format!(
                "{best}iteration {:3}, residual {:.2e} | {}",
                update.iteration, update.residual, update.stage
            ));
        }
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}
