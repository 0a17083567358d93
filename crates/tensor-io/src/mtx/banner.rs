//! The first line, as in `%%MatrixMarket matrix coordinate real general`.

use crate::element::Element;
use crate::error::{Parsed, fault, quoted};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
}

impl Symmetry {
    /// The value across the diagonal, if the file leaves it out.
    pub(super) fn mirror(self, value: f64) -> Option<f64> {
        match self {
            Self::General => None,
            Self::Symmetric => Some(value),
            // Unlike negation, this keeps a zero positive.
            Self::Skew => Some(0.0 - value),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Banner {
    /// Whether every value is given, column by column, without indices.
    pub(super) is_array: bool,
    /// Whether only indices are given, and each value is 1.
    pub(super) is_pattern: bool,
    pub(super) element: Element,
    pub(super) symmetry: Symmetry,
}

impl Banner {
    pub(super) fn parse(line: &[u8]) -> Parsed<Self> {
        let line = String::from_utf8_lossy(line);
        let lower = line.to_lowercase();
        let words: Vec<&str> = lower.trim_start().trim_start_matches('%').split_whitespace().collect();
        let unknown = || {
            fault!(
                "it must start with a line such as `%%MatrixMarket matrix coordinate real general`, and has {}",
                quoted(line.trim())
            )
        };
        let ["matrixmarket", "matrix", format @ ("coordinate" | "array"), field, symmetry] = words[..] else {
            return Err(unknown());
        };
        let element = match (format, field) {
            (_, "real" | "double") | ("coordinate", "pattern") => Element::F64,
            (_, "integer") => Element::I64,
            (_, "unsigned-integer") => Element::U64,
            (_, "complex") => return Err(fault!("the matrix is complex, and only real numbers can be read")),
            _ => return Err(unknown()),
        };
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            _ => return Err(unknown()),
        };
        Ok(Self { is_array: format == "array", is_pattern: field == "pattern", element, symmetry })
    }
}
