//! Coil maps that the caller gave.

use ndarray::{Array2, ArrayViewD, Axis};
use operators::Complex32;
use tensor_core::{Error, Result};

use crate::modes::{Modes, Named, Role};

/// One set of maps, and perhaps the names of its modes.
pub(super) type Given<'a> = (ArrayViewD<'a, Complex32>, Vec<String>);

pub(super) fn first_set<'a>(maps: &'a Named<Complex32>, notes: &mut Vec<String>) -> Given<'a> {
    let (mut values, mut names) = (maps.values.view(), maps.names.clone());
    if let Some(mode) =
        names.iter().take(values.ndim()).position(|name| name == "map").filter(|_| !values.is_empty())
    {
        notes.push(format!("only the first of the {} sets of coil maps was used", values.shape()[mode]));
        values.index_axis_inplace(Axis(mode), 0);
        names.remove(mode);
    }
    (values, names)
}

pub(super) struct Maps<'a> {
    modes: Modes,
    aligned: ArrayViewD<'a, Complex32>,
}

impl<'a> Maps<'a> {
    /// `images` are the modes of the coils' images.
    pub(super) fn new((values, names): Given<'a>, images: &Modes) -> Result<Self> {
        let modes = images.without(&[Role::Frame]);
        let needed = modes.without(&[Role::Slice]).in_working_order().shape();
        let aligned =
            modes.align_any(values.clone(), &names).filter(|aligned| aligned.shape().ends_with(&needed));
        let aligned = aligned.ok_or_else(|| {
            Error::invalid(
                "the shape of the coil maps",
                format!("{:?}", values.shape()),
                format!("this k-space needs {modes}; name its modes with --modes, or let --coils auto estimate them"),
            )
        })?;
        if !values.iter().all(|value| value.is_finite())
            || values.iter().all(|&value| value == Complex32::ZERO)
        {
            return Err(Error::invalid(
                "a coil map",
                "not finite, or all are zero",
                "--coils auto estimates them",
            ));
        }
        Ok(Self { modes, aligned })
    }

    /// Coils × pixels.
    pub(super) fn of_slice(&self, slice: usize) -> Result<Array2<Complex32>> {
        let maps = self.modes.part(self.aligned.clone(), [slice, 0]);
        let shape = (self.modes.count(Role::Coil), self.modes.count(Role::Place));
        Ok(maps.as_standard_layout().into_owned().into_shape_with_order(shape)?)
    }
}
