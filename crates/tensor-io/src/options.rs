//! What a reader may be told.

/// The order of day and month in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// 1 February.
    DayFirst,
    /// 2 January.
    MonthFirst,
    /// As in 24-02-01, and the number in Feb-24 is a year.
    YearFirst,
}

/// The decimal mark of a number such as 1,234.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// A point; commas group thousands.
    Point,
    /// A comma; points group thousands.
    Comma,
}

/// How a table holds its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// A row for each entry: its keys, and one value.
    Long,
    /// A row for each time or sample, and a column for each channel. The channels are the last mode.
    Wide,
}

/// Settings for [`read`](crate::read). Each is needed only where a file leaves the matter open.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    pub(crate) shape: Option<Vec<usize>>,
    pub(crate) layout: Option<Layout>,
    pub(crate) missing: Option<f64>,
    pub(crate) value: Option<String>,
    pub(crate) keys: Vec<String>,
    pub(crate) average_duplicates: bool,
    pub(crate) encoding: Option<String>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<Decimal>,
    pub(crate) share: Option<(usize, usize)>,
    pub(crate) complex: bool,
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads complex values, which are otherwise refused. They get one more last mode, of their real and imaginary
    /// parts, and [`Metadata::is_complex`](crate::Metadata::is_complex) says so. A real file stays real.
    ///
    /// The array keeps the order that it has in its file, with the two parts of a value side by side in memory.
    pub fn complex(self) -> Self {
        Self { complex: true, ..self }
    }

    /// Whether [`complex`](Self::complex) was asked for.
    pub fn takes_complex(&self) -> bool {
        self.complex
    }

    /// Folds a dense array to this shape, or gives a `.tns` file its shape.
    ///
    /// A bands × pixels matrix becomes a cube with the bands last. Pixels run down the columns of
    /// the image in a MATLAB file, and along its rows in any other.
    pub fn shape(self, shape: &[usize]) -> Self {
        Self { shape: Some(shape.to_vec()), ..self }
    }

    /// A table's layout. By default it is detected, and is long if a value column or keys are named.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// Keeps a mark for missing entries out of the averages of repeated coordinates.
    /// [`Dataset::mark_missing`](crate::Dataset::mark_missing) then marks it.
    pub fn missing_mark(self, mark: f64) -> Self {
        Self { missing: Some(mark), ..self }
    }

    /// The column of a table that holds the values. The default is the last.
    pub fn value(self, column: &str) -> Self {
        Self { value: Some(column.to_owned()), ..self }
    }

    /// The columns of a table that become the modes, in order. The default is all the others, or in a wide table those that tell its rows apart.
    pub fn keys(self, columns: &[&str]) -> Self {
        Self { keys: columns.iter().map(|&column| column.to_owned()).collect(), ..self }
    }

    /// Whether repeated coordinates are averaged rather than refused.
    pub fn average_duplicates(self, average_duplicates: bool) -> Self {
        Self { average_duplicates, ..self }
    }

    /// The encoding of a table that is neither UTF-8 nor UTF-16, such as `windows-1251`.
    /// The default is `windows-1252`.
    pub fn encoding(self, label: &str) -> Self {
        Self { encoding: Some(label.to_owned()), ..self }
    }

    /// The order of day and month, where the dates themselves do not show it.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// The decimal mark, where the numbers themselves do not show it.
    pub fn decimal(self, decimal: Decimal) -> Self {
        Self { decimal: Some(decimal), ..self }
    }

    /// Keeps only share `index` of `count`, as a list of entries: the slices of the first mode whose
    /// index is `index` modulo `count`. A `.npy` or `.tns` file is never held whole.
    /// The share of a sparse matrix leaves out its zeros, as the whole does.
    pub fn share(self, index: usize, count: usize) -> Self {
        Self { share: Some((index, count.max(1))), ..self }
    }
}
