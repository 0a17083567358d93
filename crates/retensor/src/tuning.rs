//! What a search chose beside the model.

use std::fmt;
use std::str::FromStr;

use kriging::Pass;
use tensor_core::{Error, Result};

/// The regularization that a model was fitted with, and whether its search was cut short.
///
/// Pass it to [`Options::resume`](crate::Options::resume) to go on where a job stopped. It
/// converts to and from one line of text, which a saved model keeps.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The ridge of [`Als::ridge`](btd_solvers::Als::ridge). If set, it applies to CP and LL1 models.
    pub ridge: Option<f64>,
    /// The weights of [`Als::smoothness`](btd_solvers::Als::smoothness). Empty means none.
    pub smoothness: Vec<f64>,
    /// Whether the data's mean is a constant CP term of its own, outside the ridge.
    pub centred: bool,
    /// The passes of a kriged model, each with the weight of its fill against the one before.
    pub passes: Vec<(f64, Pass)>,
    /// Whether the search for a model was cut short.
    pub provisional: bool,
}

impl fmt::Display for Tuning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let weights: Vec<String> = self.smoothness.iter().map(f64::to_string).collect();
        let passes: Vec<String> =
            self.passes.iter().map(|(weight, pass)| format!("{weight}*{pass}")).collect();
        let words = [
            self.ridge.map(|ridge| format!("ridge={ridge}")),
            (!weights.is_empty()).then(|| format!("smoothness={}", weights.join(","))),
            self.centred.then(|| "centred".to_owned()),
            (!passes.is_empty()).then(|| format!("passes={}", passes.join(";"))),
            self.provisional.then(|| "provisional".to_owned()),
        ];
        formatter.write_str(&words.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}

impl FromStr for Tuning {
    type Err = Error;

    /// Words that a later version may add are passed over.
    fn from_str(text: &str) -> Result<Self> {
        let number = |word: &str| {
            word.parse::<f64>()
                .map_err(|_| Error::invalid("the saved tuning", text, format!("`{word}` is not a number")))
        };
        let mut tuning = Self::default();
        for word in text.split_whitespace() {
            match word.split_once('=').unwrap_or((word, "")) {
                ("ridge", value) => tuning.ridge = Some(number(value)?),
                ("smoothness", values) => {
                    tuning.smoothness = values.split(',').map(number).collect::<Result<_>>()?
                }
                ("passes", passes) => {
                    let stage = |text: &str| {
                        let (weight, pass) = text.split_once('*').unwrap_or(("1", text));
                        Ok((number(weight)?.clamp(0.0, 1.0), pass.parse()?))
                    };
                    tuning.passes = passes.split(';').map(stage).collect::<Result<_>>()?
                }
                ("centred", _) => tuning.centred = true,
                ("provisional", _) => tuning.provisional = true,
                _ => {}
            }
        }
        Ok(tuning)
    }
}
