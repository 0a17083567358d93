//! What is kept of a workbook's sheet, to write one like it.

use std::collections::{BTreeMap, HashSet};

/// How one column's cells were stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct ColumnStyle {
    pub(super) number_format: Option<String>,
    /// Cells that were text, though they read as numbers or dates.
    pub(super) texts: HashSet<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SheetStyle {
    pub(super) name: String,
    pub(super) columns: BTreeMap<usize, ColumnStyle>,
}

impl SheetStyle {
    /// For a table with only these of the columns, in this order.
    pub(super) fn of_columns(mut self, order: &[usize]) -> Self {
        let columns = order
            .iter()
            .enumerate()
            .filter_map(|(new, old)| Some((new, self.columns.remove(old)?)))
            .collect();
        Self { columns, ..self }
    }
}
