//! Level 4: a sequence of matrices, each after five numbers and a name.

use ndarray::Array2;

use crate::Dataset;
use crate::bytes::{Fields, entry_count};
use crate::complex::Parts;
use crate::element::{Codes, Element};
use crate::error::{Parsed, fault};
use crate::sparse::{NonZeros, whole};
use crate::variables::{COMPLEX, COMPLEX_SPARSE, Listed, SPARSE, Wanted};

const PRECISIONS: Codes = Codes(&[
    (0, Element::F64),
    (1, Element::F32),
    (2, Element::I32),
    (3, Element::I16),
    (4, Element::U16),
    (5, Element::U8),
]);

pub(super) fn read(bytes: &[u8], wanted: &Wanted<'_>) -> Parsed<(String, Dataset)> {
    let (mut arrays, mut places, mut offset) = (Vec::new(), Vec::new(), 0);
    while offset < bytes.len() {
        // The first number's decimal digits give the byte order, the precision and the kind.
        let fields = Fields { bytes, big_endian: Fields { bytes, big_endian: false }.u32(offset)? > 999 };
        let [code, rows, columns, imaginary, name_len] =
            [0, 1, 2, 3, 4].map(|field| fields.u32(offset + 4 * field));
        let (code, shape, is_complex) = (code?, vec![rows?, columns?], imaginary? != 0);
        let element = PRECISIONS
            .element(code % 1000 / 10)
            .filter(|_| code / 1000 == usize::from(fields.big_endian))
            .ok_or_else(|| fault!("it is not a .mat file"))?;
        let name = fields.slice(offset + 20, name_len?)?;
        let data = offset + 20 + name.len();
        offset = data
            + fields
                .slice(data, entry_count(&shape)? * element.size() * (1 + usize::from(is_complex)))?
                .len();
        // A sparse matrix has its imaginary parts in a fourth column.
        let sparse = if shape[1] == 4 { COMPLEX_SPARSE } else { SPARSE };
        let unfit = [None, Some("text"), Some(sparse)][(code % 10).min(2)].or(is_complex.then_some(COMPLEX));
        arrays.push(Listed {
            name: String::from_utf8_lossy(name).trim_end_matches('\0').to_owned(),
            shape,
            unfit,
        });
        places.push((fields, data, element));
    }
    let chosen = wanted.choose(&arrays)?;
    let (array, (fields, data, element)) = (arrays.swap_remove(chosen), places[chosen]);
    if array.unfit == Some(COMPLEX) {
        let (mut parts, mut stream) = (Parts::new(&array.shape, true)?, &bytes[data..]);
        (0..2).try_for_each(|part| parts.read_part(part, &mut stream, element, fields.big_endian))?;
        return Ok((array.name, parts.into_dataset(element)?));
    }
    let stored = element.read(fields, data, &array.shape, true)?;
    if array.unfit == Some(SPARSE) {
        return Ok((array.name, from_triplets(&stored.into_dimensionality()?)?));
    }
    Ok((array.name, Dataset::dense(stored, element)))
}

/// Each row has an entry's row and column, counted from 1, and its value. The last has the shape.
fn from_triplets(triplets: &Array2<f64>) -> Parsed<Dataset> {
    let (Some(count), 3) = (triplets.nrows().checked_sub(1), triplets.ncols()) else {
        return Err(fault!("the sparse matrix is damaged: it is not stored as three columns"));
    };
    let pair = |row: usize, base: f64| -> Parsed<_> {
        Ok([whole(triplets[(row, 0)] - base)?, whole(triplets[(row, 1)] - base)?])
    };
    let mut non_zeros = NonZeros::new(&pair(count, 0.0)?, count)?;
    (0..count).try_for_each(|row| non_zeros.add(&pair(row, 1.0)?, triplets[(row, 2)]))?;
    Ok(non_zeros.into_dataset(Element::F64))
}
