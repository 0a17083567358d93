//! A mode's name and labels, and ticks that a reader would have chosen.

use std::ops::Range;

use retensor::{Factored, Outcome};
use tensor_plot::{Ticks, round_ticks};

/// Letters of a name or a label that a figure has room for.
const ROOM: usize = 22;

pub(crate) struct Axis {
    pub(crate) name: String,
    /// Empty if the slices are only numbered.
    labels: Vec<String>,
}

pub(crate) fn clipped(text: &str) -> String {
    text.chars().filter(|letter| !letter.is_control()).take(ROOM).collect()
}

impl Axis {
    pub(crate) fn numbered(mode: usize, shape: &[usize], outcome: &Outcome) -> Self {
        let name = match (mode, outcome.model.shape().len()) {
            (_, 1) => "position".to_owned(),
            (0, _) => "row".to_owned(),
            (1, _) => "column".to_owned(),
            (2, 3..) if shape[2] == 3 => "channel".to_owned(),
            (2, 3) => "slice".to_owned(),
            _ => format!("mode {mode}"),
        };
        Self { name, labels: Vec::new() }
    }

    pub(crate) fn labelled(name: &str, labels: &[impl AsRef<str>]) -> Self {
        Self { name: clipped(name), labels: labels.iter().map(|label| clipped(label.as_ref())).collect() }
    }

    pub(crate) fn has_labels(&self) -> bool {
        !self.labels.is_empty()
    }

    pub(crate) fn label(&self, slice: usize) -> String {
        self.labels.get(slice).cloned().unwrap_or_else(|| slice.to_string())
    }

    /// A label that says what it is without its mode's name, or else both.
    pub(crate) fn describe(&self, slice: usize) -> String {
        let label = self.label(slice);
        if label.parse::<f64>().is_ok() { format!("{} {label}", self.name) } else { label }
    }

    /// Whether it counts northward, so that a map would have its first slice at the bottom.
    pub(crate) fn is_northward(&self) -> bool {
        let name = self.name.to_lowercase();
        (name.starts_with("lat") || name == "y")
            && self.numbers(0..self.labels.len()).is_some_and(|numbers| numbers.is_sorted())
    }

    fn numbers(&self, slices: Range<usize>) -> Option<Vec<f64>> {
        let numbers: Vec<f64> =
            self.labels.get(slices)?.iter().map(|label| label.parse().ok()).collect::<Option<_>>()?;
        (numbers.len() > 1 && (numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b)))
            .then_some(numbers)
    }

    /// Ticks at the indices of some of these slices, for an axis that has room for so many letters, or upright for so many lines.
    pub(crate) fn ticks(&self, slices: Range<usize>, room: usize, is_upright: bool) -> Ticks {
        let (first, count) = (slices.start as f64, if is_upright { room.min(6) } else { room / 8 });
        if !self.has_labels() {
            return round_ticks(first..slices.end as f64 - 1.0, count)
                .into_iter()
                .filter(|tick| tick.0.fract() == 0.0)
                .collect();
        }
        if let Some(numbers) = self.numbers(slices.clone()) {
            let (start, end) = (numbers[0], numbers[numbers.len() - 1]);
            let place = |(value, text): (f64, String)| {
                let next = numbers
                    .partition_point(|&own| (own < value) == (start < end))
                    .clamp(1, numbers.len() - 1);
                (first + next as f64 - (numbers[next] - value) / (numbers[next] - numbers[next - 1]), text)
            };
            return round_ticks(start.min(end)..start.max(end), count).into_iter().map(place).collect();
        }
        // Over several days, a timestamp's tick goes where its day begins, and shows the day alone.
        let day = |slice: usize| {
            let label = self.labels[slice].as_str();
            label
                .find(':')
                .and_then(|colon| label[..colon].rfind([' ', 'T']))
                .map_or(label, |end| &label[..end])
        };
        let dawns: Vec<usize> =
            slices.clone().filter(|&slice| slice == 0 || day(slice) != day(slice - 1)).collect();
        let tick = |slice: usize, text: &str| (slice as f64, text.to_owned());
        let ticks: Ticks = if dawns.len() > 1 {
            dawns.into_iter().map(|slice| tick(slice, day(slice))).collect()
        } else {
            slices.map(|slice| tick(slice, &self.labels[slice])).collect()
        };
        let each = if is_upright {
            1
        } else {
            ticks.iter().map(|tick| tick.1.chars().count() + 3).max().unwrap_or(1)
        };
        let stride = ticks.len().div_ceil((room / each).max(1)).max(1);
        ticks.into_iter().step_by(stride).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_fall_on_round_wavelengths_and_on_midnights() {
        let wavelengths: Vec<String> = (0..50).map(|band| (890 - 10 * band).to_string()).collect();
        let ticks = Axis::labelled("nm", &wavelengths).ticks(0..50, 24, false);
        assert_eq!(
            ticks,
            [(49.0, "400"), (29.0, "600"), (9.0, "800")].map(|(at, text)| (at, text.to_owned()))
        );
        let hours: Vec<String> =
            (5..60).map(|hour| format!("2024-03-0{} {:02}:00", 1 + hour / 24, hour % 24)).collect();
        let ticks = Axis::labelled("time", &hours).ticks(3..55, 50, false);
        assert_eq!(ticks, [(19.0, "2024-03-02".to_owned()), (43.0, "2024-03-03".to_owned())]);
    }
}
