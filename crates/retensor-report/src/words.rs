//! The result in plain words.

use retensor::{SliceAccuracy, Warning};
use serde_json::{Value, json};

use crate::details::number;
use crate::{Given, Report};

/// Channels that are listed, at most. With more, the worst are.
const CHANNELS: usize = 20;
/// A channel needs this many held-out entries to be called badly filled, which it is if they miss by this share of their deviation.
const ENOUGH: usize = 20;
const USELESS: f64 = 0.95;

/// Two or three significant digits: an estimated error has no more.
fn rough(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "-".to_owned(),
        size @ 1e-4..1e6 => format!("{value:.*}", (1 - (size / 2.0).log10().floor() as i32).max(0) as usize),
        0.0 => "0".to_owned(),
        _ => format!("{value:.1e}"),
    }
}

pub(crate) fn percent(share: f64) -> String {
    rough(100.0 * share) + "%"
}

pub(crate) fn grouped(count: f64) -> String {
    let digits = format!("{count:.0}");
    let parts: Vec<&str> =
        digits.as_bytes().rchunks(3).rev().filter_map(|part| str::from_utf8(part).ok()).collect();
    parts.join(",")
}

pub(crate) fn lines(findings: Vec<(&str, String)>) -> String {
    findings.into_iter().map(|(name, text)| format!("{:<17}{text}\n", name.to_lowercase())).collect()
}

impl Report<'_> {
    /// Says that the model's last mode holds the real and the imaginary part of complex values.
    pub fn with_parts(mut self) -> Self {
        let last = self.shape.len().saturating_sub(1);
        self.details = self.details.with_parts();
        self.channel_mode = self.channel_mode.filter(|&mode| mode != last);
        self.mode(last, "part", &["real", "imaginary"])
    }

    /// The numbers that the model has for each value.
    fn parts(&self) -> f64 {
        if self.details.has_parts() { 2.0 } else { 1.0 }
    }

    /// Each channel's slice and figures.
    fn channel_errors(&self) -> Vec<(usize, SliceAccuracy)> {
        let slices = self
            .outcome
            .accuracy
            .as_ref()
            .zip(self.channel_mode)
            .and_then(|(accuracy, mode)| accuracy.slices.get(mode));
        slices.into_iter().flatten().copied().enumerate().collect()
    }

    fn channel_name(&self, slice: usize) -> String {
        self.channel_mode.map_or_else(String::new, |mode| self.axes[mode].describe(slice))
    }

    /// Whether one error for all the channels would mix their units.
    pub(crate) fn has_mixed_units(&self) -> bool {
        self.channel_mode.is_some()
            && self.details.get("scaled_mode").and_then(Value::as_u64)
                == self.channel_mode.map(|mode| mode as u64)
    }

    fn read(&self) -> String {
        let size = |(axis, &size): (&crate::Axis, &usize)| match axis.has_labels() {
            true => format!("{size} ({}: {} to {})", axis.name, axis.label(0), axis.label(size - 1)),
            false => size.to_string(),
        };
        let variable = self.details.get("variable").and_then(Value::as_str).filter(|&name| name != "value");
        let of = variable.map_or(String::new(), |name| format!(" of {}", crate::labels::clipped(name)));
        let units = self
            .units
            .as_ref()
            .map_or(String::new(), |units| format!(", in {}", crate::labels::clipped(units)));
        let (kind, order) = match self.details.has_parts() {
            true => ("complex ", self.shape.len() - 1),
            false => ("", self.shape.len()),
        };
        format!(
            "{} {kind}values{of}{units}",
            self.axes.iter().zip(&self.shape).take(order).map(size).collect::<Vec<_>>().join(" × ")
        )
    }

    /// What was read, what was filled and how well, each under a heading of a word or two.
    pub(crate) fn findings(&self) -> Vec<(&'static str, String)> {
        let mut findings = vec![(
            if matches!(self.given, Given::Nothing | Given::Measurements { .. }) {
                "Recovered"
            } else {
                "Read"
            },
            self.read(),
        )];
        let total: f64 = self.shape.iter().map(|&size| size as f64).product();
        if let Given::NonZeros(entries) = self.given {
            findings.push((
                "Listed",
                format!("{} values; all others count as zeros", grouped(entries.measurement_count() as f64)),
            ));
        }
        if let Given::Entries(problem) = self.given {
            let left = self.left_out.map_or(0.0, |places| {
                places.iter().filter(|&&is_left| is_left).count() as f64 * total / places.len() as f64
            });
            let filled = total - left - problem.measurement_count() as f64;
            let rest =
                if left > 0.0 { format!("; {} more stay missing", grouped(left)) } else { String::new() };
            findings.push((
                "Filled",
                format!(
                    "{} of {} values ({}){rest}",
                    grouped(filled / self.parts()),
                    grouped(total / self.parts()),
                    percent(filled / total)
                ),
            ));
        }
        let units =
            self.units.as_ref().map_or(String::new(), |units| format!(" {}", crate::labels::clipped(units)));
        let each = if self.details.has_parts() { " in each part" } else { "" };
        match (&self.outcome.accuracy, self.outcome.estimated_error, self.given) {
            (Some(accuracy), ..) => {
                if !self.has_mixed_units() {
                    let plain = accuracy.interpolation_rmse.map_or(String::new(), |rmse| {
                        format!("; linear interpolation would miss by {}", rough(rmse))
                    });
                    findings.push((
                        "Typical error",
                        format!("{}{units}{each} (root mean square){plain}", rough(accuracy.rmse)),
                    ));
                }
                let ([low, high], count) =
                    (accuracy.range.map(percent), grouped(accuracy.held_out as f64 / self.parts()));
                findings.push((
                    "Relative error",
                    format!(
                        "{} (likely {low} to {high}), judged on {count} known values that were held out",
                        percent(accuracy.relative_error)
                    ),
                ));
            }
            (None, Some(error), Given::Noisy(_)) => findings.push((
                "Relative error",
                format!("{}, judged by how the result responds to noise", percent(error)),
            )),
            (None, None, _)
                if self
                    .outcome
                    .warnings
                    .iter()
                    .any(|warning| matches!(warning, Warning::NoEstimate { .. })) =>
            {
                findings.push(("Relative error", "not estimated; the warning says why".to_owned()))
            }
            (None, Some(error), _) => findings
                .push(("Relative error", format!("{}, judged on data that was held out", percent(error)))),
            (None, None, Given::Tensor(_) | Given::NonZeros(_)) => findings.push((
                "Relative error",
                format!("{} between the model and the data", percent(self.outcome.residual)),
            )),
            (None, None, _) => {
                findings.push(("Relative error", "not estimated, since nothing was held out".to_owned()))
            }
        }
        let noise = || self.outcome.noise.iter().copied();
        findings.extend(noise().reduce(f64::min).zip(noise().reduce(f64::max)).map(
            |(least, most)| match most {
                0.0 => ("Noise", "none that stands out from the scene's own grain".to_owned()),
                _ if least == most => ("Noise", format!("a deviation of {}{units}{each}", rough(most))),
                _ => {
                    ("Noise", format!("deviations from {} to {}{units}, by slice", rough(least), rough(most)))
                }
            },
        ));
        if let Some(checks) = &self.outcome.diagnostics {
            findings.extend(checks.core_consistency.map(|consistency| {
                let (figure, meaning) = match consistency {
                    90.0.. => (format!("{consistency:.0}%"), "the data bears out this many terms"),
                    50.0.. => (format!("{consistency:.0}%"), "the terms may be too many"),
                    0.0.. => (
                        format!("{consistency:.0}%"),
                        "the terms are too many, or too alike, to be read one by one",
                    ),
                    _ => {
                        ("below 0".to_owned(), "the terms are too many, or too alike, to be read one by one")
                    }
                };
                ("Core consistency", format!("{figure}: {meaning}"))
            }));
            let between = |agreement| {
                format!("{agreement:.2} between {} starts, where 1 means the same factors", checks.starts)
            };
            findings.push((
                "Agreement",
                checks.agreement.map_or("not checked; ask for more starts to check it".to_owned(), between),
            ));
        }
        if let Some(intervals) = &self.outcome.intervals {
            findings.push((
                "Intervals",
                format!(
                    "meant to hold {}% of the true values",
                    number(100.0 * intervals.level()).trim_end_matches(".00")
                ),
            ));
        }
        if let count @ 1.. = self.details.get("outliers").and_then(Value::as_u64).unwrap_or(0) {
            findings.push((
                "Outliers",
                format!(
                    "{} improbable readings had no weight in the fit; they are kept as they were",
                    grouped(count as f64)
                ),
            ));
        }
        findings
    }

    /// A header and a row for each channel that is shown, or nothing.
    pub(crate) fn channel_table(&self) -> Vec<[String; 4]> {
        let mut channels = self.channel_errors();
        if channels.len() < 2 {
            return Vec::new();
        }
        let name = self.channel_mode.map_or("", |mode| &self.axes[mode].name);
        let name = if channels.len() > CHANNELS {
            format!("{name} (the {} worst)", CHANNELS / 2)
        } else {
            name.to_owned()
        };
        if channels.len() > CHANNELS {
            channels.retain(|(_, channel)| channel.deviation > 0.0);
            channels.sort_by(|a, b| (b.1.rmse / b.1.deviation).total_cmp(&(a.1.rmse / a.1.deviation)));
            channels.truncate(CHANNELS / 2);
        }
        let row = |(slice, channel): (usize, SliceAccuracy)| {
            [
                self.channel_name(slice),
                rough(channel.rmse),
                channel.interpolation_rmse.map_or("-".to_owned(), rough),
                rough(channel.deviation),
            ]
        };
        let header =
            [name, "typical error".to_owned(), "by interpolation".to_owned(), "by its mean".to_owned()];
        [header].into_iter().chain(channels.into_iter().map(row)).collect()
    }

    /// A list with each channel's label and errors, if there are channels.
    pub fn channels_to_json(&self) -> Option<Value> {
        let axis = &self.axes[self.channel_mode?];
        let channel = |(slice, own): (usize, SliceAccuracy)| json!({"label": axis.label(slice), "rmse": own.rmse, "interpolation_rmse": own.interpolation_rmse, "deviation": own.deviation, "held_out": own.held_out});
        Some(self.channel_errors())
            .filter(|channels| !channels.is_empty())
            .map(|channels| channels.into_iter().map(channel).collect())
    }

    /// The outcome's warnings in the reader's labels, and one for any channels that are filled no better than by their means.
    pub fn own_warnings(&self) -> Vec<String> {
        let listed = |names: Vec<String>| match names.len() {
            ..=3 => names.join(", "),
            count => format!("{} and {} more", names[..3].join(", "), count - 3),
        };
        let describe = |warning: &Warning| match warning {
            Warning::EmptySlices { mode, indices, interpolated, .. }
                if self.axes.get(*mode).is_some_and(crate::Axis::has_labels) =>
            {
                let (axis, source) = (
                    &self.axes[*mode],
                    if *interpolated { "their neighbours" } else { "the mean of the others" },
                );
                format!(
                    "no entry is observed for {} {}; they were filled from {source}",
                    axis.name,
                    listed(indices.iter().map(|&slice| axis.label(slice)).collect())
                )
            }
            other => other.to_string(),
        };
        let is_useless = |(_, own): &(usize, SliceAccuracy)| {
            own.held_out >= ENOUGH && own.deviation > 0.0 && own.rmse > USELESS * own.deviation
        };
        let useless: Vec<String> = self
            .channel_errors()
            .into_iter()
            .filter(is_useless)
            .map(|(slice, _)| self.channel_name(slice))
            .collect();
        let useless = (!useless.is_empty()).then(|| {
            format!("the fills of {} are no better than a constant, so do not rely on them", listed(useless))
        });
        let channels = self.channel_errors();
        let is_well_checked =
            channels.iter().map(|(_, own)| own.held_out).sum::<usize>() >= ENOUGH * ENOUGH * channels.len();
        let unchecked: Vec<String> = channels
            .iter()
            .filter(|(_, own)| is_well_checked && own.held_out == 0)
            .map(|&(slice, _)| self.channel_name(slice))
            .collect();
        let unchecked = (!unchecked.is_empty())
            .then(|| format!("no value of {} was held out, so its fills are unchecked", listed(unchecked)));
        self.outcome.warnings.iter().map(describe).chain(useless).chain(unchecked).collect()
    }

    /// The page's opening, as lines for a terminal.
    pub fn to_text(&self) -> String {
        let mut lines = vec![lines(self.findings())];
        let table = self.channel_table();
        let width = table.iter().map(|row| row[0].chars().count()).max().unwrap_or(0).max(15);
        lines.extend(table.first().map(|_| "\n".to_owned()));
        lines.extend(
            table
                .iter()
                .map(|[name, own, plain, mean]| format!("{name:<width$}{own:>15}{plain:>18}{mean:>13}\n")),
        );
        lines.concat()
    }
}
