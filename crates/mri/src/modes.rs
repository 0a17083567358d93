//! What the modes of an array mean, and bringing one array into line with another.

use ndarray::{ArrayD, ArrayViewD, Axis};
use tensor_core::{Error, Result};

pub(crate) const IMAGE: [&str; 3] = ["row", "column", "depth"];

/// An array, and perhaps the names of its modes.
///
/// | Name | Meaning |
/// |---|---|
/// | `row`, `column`, `depth` | The image's modes, along which the transform is taken |
/// | `sample`, `spoke` | With a trajectory, the modes of one image's samples. So are the three above, as in BART's files. |
/// | `frame`, `echo` | Images of the same place |
/// | `coil` | Receivers |
/// | `slice`, `dimension N` | Independent problems |
/// | `map` | Sets of coil maps, of which the first is used |
#[derive(Clone, Debug)]
#[must_use]
pub struct Named<T> {
    pub(crate) values: ArrayD<T>,
    /// Empty if they follow from the order.
    pub(crate) names: Vec<String>,
}

impl<T> Named<T> {
    /// With no names, the modes are known by their order.
    pub fn new(values: ArrayD<T>, names: &[impl AsRef<str>]) -> Self {
        let plain = |name: &str| {
            let name = name.trim().to_lowercase();
            name.strip_suffix('s').map_or(name.clone(), |name| name.replace("echoe", "echo"))
        };
        Self { values, names: names.iter().map(|name| plain(name.as_ref())).collect() }
    }
}

impl<T> From<ArrayD<T>> for Named<T> {
    fn from(values: ArrayD<T>) -> Self {
        Self { values, names: Vec::new() }
    }
}

/// In the order in which the work is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Slice,
    Frame,
    Coil,
    Place,
}

fn role(name: &str) -> Option<Role> {
    match name {
        "row" | "column" | "depth" | "sample" | "spoke" => Some(Role::Place),
        "frame" | "echo" => Some(Role::Frame),
        "coil" => Some(Role::Coil),
        _ => (name == "slice" || name.starts_with("dimension ")).then_some(Role::Slice),
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mode {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) size: usize,
}

/// An array's modes, in its own order.
#[derive(Clone, Debug)]
pub(crate) struct Modes(pub(crate) Vec<Mode>);

impl Modes {
    pub(crate) fn new(names: &[impl AsRef<str>], shape: &[usize]) -> Result<Self> {
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
        let mode = |(place, (&name, &size)): (usize, (&&str, &usize))| {
            let role = role(name).filter(|_| !names[..place].contains(&name))?;
            Some(Mode { name: name.to_owned(), role, size })
        };
        let modes: Option<_> = names.iter().zip(shape).enumerate().map(mode).collect();
        modes.filter(|_| names.len() == shape.len()).map(Self).ok_or_else(|| {
            Error::invalid(
                "the order of the modes",
                names.join(","),
                format!(
                    "an array of shape {shape:?} needs {} different names from row, column, depth, frame, echo, coil \
                     and slice, or with a trajectory sample and spoke",
                    shape.len()
                ),
            )
        })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.0.iter().map(|mode| mode.name.clone()).collect()
    }

    pub(crate) fn shape(&self) -> Vec<usize> {
        self.0.iter().map(|mode| mode.size).collect()
    }

    pub(crate) fn without(&self, roles: &[Role]) -> Self {
        Self(self.0.iter().filter(|mode| !roles.contains(&mode.role)).cloned().collect())
    }

    pub(crate) fn only(&self, role: Role) -> Self {
        Self(self.0.iter().filter(|mode| mode.role == role).cloned().collect()).in_working_order()
    }

    /// The product of the sizes.
    pub(crate) fn count(&self, role: Role) -> usize {
        self.only(role).shape().iter().product()
    }

    /// By role, and the image's modes as row, column, depth.
    pub(crate) fn in_working_order(&self) -> Self {
        let mut modes = self.0.clone();
        modes.sort_by_key(|mode| (mode.role, IMAGE.iter().position(|name| *name == mode.name)));
        Self(modes)
    }

    /// With these modes where the first one of the samples was, in place of them all.
    pub(crate) fn with_places(&self, places: &Self) -> Self {
        let first = self.0.iter().position(|mode| mode.role == Role::Place).unwrap_or(0);
        let mut modes = self.without(&[Role::Place]).0;
        modes.splice(first..first, places.0.iter().cloned());
        Self(modes)
    }

    /// The array in the working order of these modes, with a size of 1 where it lacks one. None if it does not fit.
    pub(crate) fn align<'a, T>(
        &self,
        mut array: ArrayViewD<'a, T>,
        names: &[String],
    ) -> Option<ArrayViewD<'a, T>> {
        let (mut names, working) = (names.to_vec(), self.in_working_order().0);
        if names.len() != array.ndim() {
            return None;
        }
        for mode in working.iter().filter(|mode| !names.contains(&mode.name)).collect::<Vec<_>>() {
            array.insert_axis_inplace(Axis(names.len()));
            names.push(mode.name.clone());
        }
        let order: Vec<usize> =
            working.iter().filter_map(|mode| names.iter().position(|name| *name == mode.name)).collect();
        let array = (order.len() == names.len()).then(|| array.permuted_axes(order))?;
        array
            .shape()
            .iter()
            .zip(&working)
            .all(|(&size, mode)| size == 1 || size == mode.size)
            .then_some(array)
    }

    /// The same for an array that may have no names. It then has these modes in their order, perhaps without the slices
    /// or the frames.
    pub(crate) fn align_any<'a, T>(
        &self,
        array: ArrayViewD<'a, T>,
        names: &[String],
    ) -> Option<ArrayViewD<'a, T>> {
        if !names.is_empty() {
            return self.align(array, names);
        }
        let absent: [&[Role]; 4] = [&[], &[Role::Slice], &[Role::Frame], &[Role::Slice, Role::Frame]];
        absent.into_iter().find_map(|roles| self.align(array.clone(), &self.without(roles).names()))
    }

    /// What an aligned array has for a slice and a frame, each counted over all modes of its role.
    pub(crate) fn part<'a, T>(
        &self,
        mut array: ArrayViewD<'a, T>,
        [slice, frame]: [usize; 2],
    ) -> ArrayViewD<'a, T> {
        for (role, index) in [(Role::Slice, slice), (Role::Frame, frame)] {
            let sizes = self.only(role).shape();
            for (mode, size) in sizes.iter().enumerate() {
                let own = index / sizes[mode + 1..].iter().product::<usize>() % size;
                array.index_axis_inplace(Axis(0), own.min(array.shape()[0] - 1));
            }
        }
        array
    }
}

impl std::fmt::Display for Modes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:?} ({})", self.shape(), self.names().join(", "))
    }
}
