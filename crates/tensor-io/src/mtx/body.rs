//! The lines after the banner: the sizes, and then one for each entry.

use ndarray::{Array2, ShapeBuilder};
use tensor_core::memory;

use super::banner::{Banner, Symmetry};
use crate::Dataset;
use crate::bytes::entry_count;
use crate::error::{Parsed, fault, quoted};
use crate::sparse::NonZeros;
use crate::words::index;

enum Entries {
    Array(Vec<f64>),
    Coordinates(NonZeros),
}

pub(super) struct Body {
    banner: Banner,
    shape: [usize; 2],
    declared: usize,
    listed: usize,
    entries: Entries,
    /// Whether an entry is listed below the diagonal, and whether one is above.
    sides: [bool; 2],
}

impl Body {
    /// From the line of sizes.
    pub(super) fn new(banner: Banner, line: u32, words: &[&str]) -> Parsed<Self> {
        let sizes: Option<Vec<usize>> = words.iter().map(|word| index(word, line).ok()).collect();
        let (shape @ [rows, columns], count) = match (sizes.as_deref(), banner.is_array) {
            (Some(&[rows, columns]), true) => ([rows, columns], None),
            (Some(&[rows, columns, count]), false) => ([rows, columns], Some(count)),
            (_, is_array) => {
                let sizes = if is_array { "rows and columns" } else { "rows, columns and entries" };
                return Err(fault!(
                    "line {line} must hold the numbers of {sizes}, each below 2^32, and has {}",
                    quoted(&words.join(" "))
                ));
            }
        };
        let cells = entry_count(&shape)?;
        let (in_array, copies) = match banner.symmetry {
            Symmetry::General => (cells, 1),
            _ if rows != columns => {
                return Err(fault!("it declares a symmetry, but its shape {shape:?} is not square"));
            }
            Symmetry::Symmetric => ((cells + rows) / 2, 2),
            Symmetry::Skew => ((cells - rows) / 2, 2),
        };
        let entries = match count {
            Some(count) => Entries::Coordinates(NonZeros::new(&shape, count.saturating_mul(copies))?),
            None => {
                memory::check_fits("the matrix", &[cells, copies])?;
                Entries::Array(Vec::new())
            }
        };
        Ok(Self { banner, shape, declared: count.unwrap_or(in_array), listed: 0, entries, sides: [false; 2] })
    }

    pub(super) fn add(&mut self, line: u32, words: &[&str]) -> Parsed<()> {
        if self.listed == self.declared {
            return Err(fault!("line {line} is beyond the {} entries that it declares", self.declared));
        }
        self.listed += 1;
        let (non_zeros, row, column, value) = match (&mut self.entries, words, self.banner.is_pattern) {
            (Entries::Array(values), [value], _) => {
                return number(value, line).map(|value| values.push(value));
            }
            (Entries::Coordinates(list), [row, column], true) => (list, row, column, 1.0),
            (Entries::Coordinates(list), [row, column, value], false) => {
                (list, row, column, number(value, line)?)
            }
            (Entries::Array(_), ..) => return Err(fault!("line {line} must hold one value")),
            (_, _, true) => return Err(fault!("line {line} must hold a row and a column, and no value")),
            (_, _, false) => return Err(fault!("line {line} must hold a row, a column and a value")),
        };
        let from_zero = |word: &str, size: usize| {
            let inside = index(word, line)?.checked_sub(1).filter(|&index| index < size);
            inside.ok_or_else(|| fault!("line {line}: the index {} is outside 1 to {size}", quoted(word)))
        };
        let (row, column) = (from_zero(row, self.shape[0])?, from_zero(column, self.shape[1])?);
        if row == column && value != 0.0 && self.banner.symmetry == Symmetry::Skew {
            return Err(fault!("line {line}: a skew-symmetric matrix has only zeros on its diagonal"));
        }
        if let Some(mirrored) = self.banner.symmetry.mirror(value).filter(|_| row != column) {
            self.sides[usize::from(row < column)] = true;
            non_zeros.add(&[column, row], mirrored)?;
        }
        non_zeros.add(&[row, column], value)
    }

    pub(super) fn into_dataset(self) -> Parsed<Dataset> {
        let Self { banner: Banner { element, symmetry, .. }, shape, declared, listed, entries, sides } = self;
        if listed < declared {
            return Err(fault!(
                "its header declares {declared} entries, and it has {listed}; the file may be truncated"
            ));
        }
        let mut dataset = match entries {
            Entries::Array(values) => {
                Dataset::dense(from_columns(values, shape, symmetry)?.into_dyn(), element)
            }
            Entries::Coordinates(non_zeros) => non_zeros.into_dataset(element),
        };
        dataset.metadata.notes.extend((sides == [true; 2]).then(|| {
            "it lists entries on both sides of the diagonal, and each was also added to its mirror image; if it lists the whole matrix, its first line should say `general`".to_owned()
        }));
        Ok(dataset)
    }
}

fn number(word: &str, line: u32) -> Parsed<f64> {
    // Fortran writes the exponent of a double with a D.
    let read = word.parse().or_else(|_| word.replace(['d', 'D'], "e").parse());
    read.map_err(|_| fault!("line {line}: the value {} is not a number", quoted(word)))
}

/// With a symmetry, the columns are those of the lower triangle.
fn from_columns(values: Vec<f64>, shape: [usize; 2], symmetry: Symmetry) -> Parsed<Array2<f64>> {
    if symmetry == Symmetry::General {
        return Ok(Array2::from_shape_vec(shape.f(), values)?);
    }
    let (mut matrix, below) = (Array2::zeros(shape), usize::from(symmetry == Symmetry::Skew));
    let places = (0..shape[1]).flat_map(|column| (column + below..shape[0]).map(move |row| (row, column)));
    for ((row, column), value) in places.zip(values) {
        matrix[(column, row)] = symmetry.mirror(value).unwrap_or(value);
        matrix[(row, column)] = value;
    }
    Ok(matrix)
}
