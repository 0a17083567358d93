//! The types that numbers are stored as.

use std::io::Write;

use half::f16;
use ndarray::{ArrayD, ArrayRefD, ArrayViewD, Axis, Ix2, IxDyn, ShapeBuilder};
use rayon::prelude::*;
use tensor_core::memory;

use crate::bytes::{Fields, entry_count};
use crate::error::Parsed;

/// Values that are converted at once. They stay in the second-level cache.
const RUN: usize = 1 << 15;
/// Values that one task decodes: whole huge pages, so that no two threads wait for one.
const TASK: usize = 1 << 19;

/// Calls `visit` with the values in their logical order, a run at a time.
fn for_each_run(
    values: ArrayViewD<f64>,
    visit: &mut dyn FnMut(&[f64]) -> std::io::Result<()>,
) -> std::io::Result<()> {
    if let Some(values) = values.as_slice() {
        return values.chunks(RUN).try_for_each(visit);
    }
    let mut run = Vec::new();
    gather(values, &mut run, visit)?;
    visit(&run)
}

/// Goes matrix by matrix, since rows may be as short as the two parts of a complex value.
fn gather(
    values: ArrayViewD<f64>,
    run: &mut Vec<f64>,
    visit: &mut dyn FnMut(&[f64]) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let Ok(matrix) = values.view().into_dimensionality::<Ix2>() else {
        return match values.ndim() {
            0 | 1 => gather(values.insert_axis(Axis(0)), run, visit),
            _ => values.outer_iter().try_for_each(|inner| gather(inner, run, visit)),
        };
    };
    for row in matrix.rows() {
        run.extend(row);
        if run.len() >= RUN {
            visit(run)?;
            run.clear();
        }
    }
    Ok(())
}

macro_rules! elements {
    ($($variant:ident $name:literal $code:literal $type:ty, $widen:expr, $narrow:expr;)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub(crate) enum Element {
            #[default]
            $($variant,)*
        }

        impl Element {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// NumPy's code, without the byte order.
            pub(crate) fn code(self) -> &'static str {
                match self { $(Self::$variant => $code),* }
            }

            pub(crate) fn size(self) -> usize {
                match self { $(Self::$variant => size_of::<$type>()),* }
            }

            pub(crate) fn decode_into(self, bytes: &[u8], big_endian: bool, values: &mut [f64]) {
                match self {
                    $(Self::$variant => {
                        let numbers = bytes.as_chunks().0.iter().map(|&bytes| if big_endian { <$type>::from_be_bytes(bytes) } else { <$type>::from_le_bytes(bytes) });
                        values.iter_mut().zip(numbers.map($widen)).for_each(|(slot, value)| *slot = value);
                    })*
                }
            }

            /// Writes the values in their logical order, little-endian.
            pub(crate) fn write(self, values: ArrayViewD<f64>, out: &mut dyn Write) -> std::io::Result<()> {
                let mut bytes = Vec::new();
                for_each_run(values, &mut |run| {
                    bytes.resize(run.len() * self.size(), 0);
                    match self {
                        $(Self::$variant => {
                            let numbers = run.iter().copied().map($narrow).map(<$type>::to_le_bytes);
                            bytes.as_chunks_mut().0.iter_mut().zip(numbers).for_each(|(slot, number)| *slot = number);
                        })*
                    }
                    out.write_all(&bytes)
                })
            }

            fn holds(self, values: &ArrayRefD<f64>) -> bool {
                match self {
                    $(Self::$variant => values.iter().all(|&value| {
                        let stored: f64 = [value].map($narrow).map($widen)[0];
                        stored == value || (stored.is_nan() && value.is_nan())
                    }),)*
                }
            }
        }
    };
}

elements! {
    F64 "float64" "f8" f64, |value: f64| value, |value: f64| value;
    F32 "float32" "f4" f32, f64::from, |value: f64| value as f32;
    F16 "float16" "f2" f16, f16::to_f64, f16::from_f64;
    I8 "int8" "i1" i8, f64::from, |value: f64| value as i8;
    I16 "int16" "i2" i16, f64::from, |value: f64| value as i16;
    I32 "int32" "i4" i32, f64::from, |value: f64| value as i32;
    I64 "int64" "i8" i64, |value: i64| value as f64, |value: f64| value as i64;
    U8 "uint8" "u1" u8, f64::from, |value: f64| value as u8;
    U16 "uint16" "u2" u16, f64::from, |value: f64| value as u16;
    U32 "uint32" "u4" u32, f64::from, |value: f64| value as u32;
    U64 "uint64" "u8" u64, |value: u64| value as f64, |value: f64| value as u64;
    Bool "bool" "b1" u8, |value: u8| f64::from(value != 0), |value: f64| u8::from(value != 0.0);
}

/// A format's numbers for the element types that it has.
pub(crate) struct Codes(pub(crate) &'static [(usize, Element)]);

impl Codes {
    pub(crate) fn element(&self, code: usize) -> Option<Element> {
        self.0.iter().find(|(own, _)| *own == code).map(|&(_, element)| element)
    }

    pub(crate) fn code(&self, element: Element) -> Option<usize> {
        self.0.iter().find(|(_, own)| *own == element).map(|&(code, _)| code)
    }

    /// The type to store values in, as [`Element::or_wider`] among those that the format has, and its code.
    pub(crate) fn choose(&self, preferred: Element, values: &ArrayRefD<f64>) -> (Element, usize) {
        self.exactly(preferred.or_wider(values))
    }

    /// This type and its code, or `f64` if the format lacks it.
    pub(crate) fn exactly(&self, element: Element) -> (Element, usize) {
        let element = if self.code(element).is_some() { element } else { Element::F64 };
        (element, self.code(element).unwrap_or(0))
    }
}

impl Element {
    /// The types that NetCDF and HDF5 files commonly have.
    pub(crate) const STORED: [Self; 10] = [
        Self::F64,
        Self::F32,
        Self::I8,
        Self::I16,
        Self::I32,
        Self::I64,
        Self::U8,
        Self::U16,
        Self::U32,
        Self::U64,
    ];

    pub(crate) fn decode(self, bytes: &[u8], big_endian: bool) -> Vec<f64> {
        let mut values = memory::zeroed(bytes.len() / self.size());
        values
            .par_chunks_mut(TASK)
            .zip(bytes.par_chunks(TASK * self.size()))
            .for_each(|(values, bytes)| self.decode_into(bytes, big_endian, values));
        values
    }

    /// This type if it holds every value exactly, and else `f64`.
    pub(crate) fn or_wider(self, values: &ArrayRefD<f64>) -> Self {
        if self == Self::F64 || self.holds(values) { self } else { Self::F64 }
    }

    /// The array that starts at `offset`. With `fortran`, its first index runs fastest.
    pub(crate) fn read(
        self,
        fields: Fields<'_>,
        offset: usize,
        shape: &[usize],
        fortran: bool,
    ) -> Parsed<ArrayD<f64>> {
        let bytes = fields.slice(offset, entry_count(shape)? * self.size())?;
        memory::check_fits("the tensor", shape)?;
        Ok(ArrayD::from_shape_vec(IxDyn(shape).set_f(fortran), self.decode(bytes, fields.big_endian))?)
    }
}
