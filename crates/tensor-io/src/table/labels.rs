//! The names and labels of a tensor's modes.

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Key {
    pub(crate) name: String,
    pub(crate) labels: Vec<String>,
}

impl Key {
    /// Labelled by its indices.
    pub(crate) fn numbered(name: impl Into<String>, size: usize) -> Self {
        Self { name: name.into(), labels: (0..size).map(|index| index.to_string()).collect() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    pub(crate) keys: Vec<Key>,
    pub(crate) value_name: String,
    pub(crate) delimiter: u8,
    pub(crate) decimal_comma: bool,
    /// Whether the last key's labels head columns.
    pub(crate) is_wide: bool,
}

impl Table {
    /// A long table, separated by commas.
    pub(crate) fn new(keys: Vec<Key>, value_name: impl Into<String>) -> Self {
        Self { keys, value_name: value_name.into(), delimiter: b',', decimal_comma: false, is_wide: false }
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.keys.iter().map(|key| key.labels.len()).collect()
    }
}
