//! Writing a new date or time as a column's others are written.

use chrono::NaiveDateTime;

/// What a run of digits or of letters may stand for, as `strftime` has it.
const FIELDS: [&str; 23] = [
    "%Y", "%m", "%d", "%H", "%M", "%S", "%-m", "%-d", "%-H", "%-M", "%-S", "%I", "%-I", "%y", "%b", "%B",
    "%a", "%A", "%p", "%P", "%3f", "%6f", "%-y",
];
/// Cells that a spelling is learned from.
const EXAMPLES: usize = 500;

fn runs(cell: &str) -> Vec<&str> {
    let class = |letter: char| (letter.is_ascii_digit(), letter.is_alphabetic());
    let mut starts: Vec<usize> = cell
        .char_indices()
        .zip(cell.chars().skip(1))
        .filter(|&((_, own), next)| class(own) != class(next))
        .map(|((at, own), _)| at + own.len_utf8())
        .collect();
    starts.insert(0, 0);
    starts
        .iter()
        .zip(starts.iter().skip(1).chain([&cell.len()]))
        .map(|(&start, &end)| &cell[start..end])
        .collect()
}

/// For each run of a cell, the field that it shows, if that changes from cell to cell.
pub(super) struct Spelling<'a> {
    fields: Vec<Option<&'static str>>,
    /// The runs of one cell, for those that are no field.
    model: Vec<&'a str>,
}

impl<'a> Spelling<'a> {
    /// From cells, each with the time on its own clock. Those with the most runs count, since some programs drop a time of 00:00.
    pub(super) fn learn(cells: &[(&'a str, NaiveDateTime)]) -> Self {
        // The opening cells have every hour and minute, and the others every month.
        let spread = cells.iter().step_by(cells.len() / EXAMPLES * 2 + 1);
        let mut examples: Vec<_> = cells
            .iter()
            .take(EXAMPLES)
            .chain(spread)
            .chain(cells.last())
            .map(|(cell, time)| (runs(cell), time))
            .collect();
        let count = examples.iter().map(|(runs, _)| runs.len()).max().unwrap_or(0);
        examples.retain(|(runs, _)| runs.len() == count);
        let field = |at: usize| {
            let matches = |field: &&str| {
                examples
                    .iter()
                    .filter(|(runs, time)| time.format(field).to_string().eq_ignore_ascii_case(runs[at]))
                    .count()
            };
            let varies = examples.iter().any(|(runs, _)| runs[at] != examples[0].0[at]);
            FIELDS
                .into_iter()
                .filter(|_| varies)
                .rev()
                .max_by_key(matches)
                .filter(|best| 4 * matches(best) >= 3 * examples.len())
        };
        Self {
            fields: (0..count).map(field).collect(),
            model: examples.first().map(|(runs, _)| runs.clone()).unwrap_or_default(),
        }
    }

    /// What is no field, such as a zone, is taken from `neighbour`.
    pub(super) fn spell(&self, time: NaiveDateTime, neighbour: &str) -> String {
        let near = Some(runs(neighbour))
            .filter(|runs| runs.len() == self.fields.len())
            .unwrap_or_else(|| self.model.clone());
        let run =
            |(field, near): (&Option<&str>, &str)| match field.map(|field| time.format(field).to_string()) {
                Some(text) if !near.contains(char::is_lowercase) => text.to_uppercase(),
                Some(text) if !near.contains(char::is_uppercase) => text.to_lowercase(),
                Some(text) => text,
                None => near.to_owned(),
            };
        self.fields.iter().zip(near).map(run).collect()
    }
}
