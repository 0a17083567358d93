//! Compressive cameras, and any other map, with the layout of their arrays.

mod cameras;
mod modes;
mod plain;
mod recording;

use std::str::FromStr;

use ndarray::{Array3, ArrayD, ArrayRef, ArrayViewD, Dimension};
use operators::Map;
use priors::Scene;
use sensing::{Problem, Slicewise};
use tensor_core::random::Stream;
use tensor_core::{Error, Result};

use self::modes::Modes;
pub(crate) use self::recording::Recording;

/// The order in which a single-pixel camera's readings are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PatternOrder {
    /// That of Sylvester's matrix.
    #[default]
    Natural,
    /// By the number of changes of sign.
    Sequency,
}

impl FromStr for PatternOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "natural" => Ok(Self::Natural),
            "sequency" => Ok(Self::Sequency),
            _ => Err(Error::invalid("the order", text, "it must be natural or sequency")),
        }
    }
}

/// A way of measuring, for [`reconstruct`](crate::reconstruct). Rows and columns come first in every array, unless
/// [`modes`](Self::modes) says otherwise.
#[derive(Clone, Debug)]
#[must_use]
pub struct Instrument<'a> {
    kind: Kind<'a>,
    modes: Modes,
}

#[derive(Clone, Debug)]
enum Kind<'a> {
    Snapshot { mask: ArrayD<f64> },
    Cassi { mask: ArrayD<f64>, shift: f64 },
    Blocks { matrix: ArrayD<f64>, shape: Vec<usize> },
    Hadamard { order: PatternOrder, mask: Option<ArrayD<f64>>, shape: Option<Vec<usize>> },
    Own(Map<'a>),
}

impl<'a> Instrument<'a> {
    fn of(kind: Kind<'a>) -> Self {
        Self { kind, modes: Modes::USUAL }
    }

    /// Any map. Fails, with the size of the mismatch, if its adjoint is wrong.
    pub fn new(map: Map<'a>) -> Result<Self> {
        map.check_adjoint(0).map(|()| Self::of(Kind::Own(map)))
    }

    /// Coded video (CACTI). A snapshot is the sum of the frames, each times its slice of the `mask`, which is
    /// rows × columns × frames and may be grey. Several snapshots lie along a third mode, and give one video.
    pub fn snapshot<D: Dimension>(mask: &ArrayRef<f64, D>) -> Result<Self> {
        Ok(Self::of(Kind::Snapshot { mask: checked("the mask", mask)? }))
    }

    /// A coded spectral snapshot (CASSI). Each band is multiplied by the `mask`, moved `shift` pixels further than the one
    /// before, and added. The mask is rows × columns, or has a slice for each band. The shift may be negative or a fraction.
    /// Its direction, and the number of bands, follow from where the snapshot is longer than the mask.
    pub fn cassi<D: Dimension>(mask: &ArrayRef<f64, D>, shift: f64) -> Result<Self> {
        if !(shift.is_finite() && shift.abs() >= 0.01) {
            return Err(Error::invalid(
                "the shift",
                shift,
                "it must be at least 0.01 pixels for each band, in either direction",
            ));
        }
        Ok(Self::of(Kind::Cassi { mask: checked("the mask", mask)?, shift }))
    }

    /// One `matrix` for every block of a picture of this `shape`, which is padded with zeros. The matrix is measurements ×
    /// the pixels of a square block, or measurements × rows × columns. The measurements are blocks × those of one, and then
    /// any further modes. Blocks and their pixels are in C order.
    pub fn blocks<D: Dimension>(matrix: &ArrayRef<f64, D>, shape: &[usize]) -> Result<Self> {
        Ok(Self::of(Kind::Blocks { matrix: checked("the matrix", matrix)?, shape: shape.to_vec() }))
    }

    /// A single-pixel camera. The measurements are H X H, for Sylvester's matrix H of 1 and −1 with its rows in this
    /// `order`, and have the tensor's shape. If they are a vector, they are H x for the flattened tensor of this `shape`.
    /// Where the `mask` is zero, a pattern was not measured.
    pub fn hadamard(
        order: PatternOrder,
        mask: Option<ArrayViewD<'_, f64>>,
        shape: Option<&[usize]>,
    ) -> Result<Self> {
        let mask = mask.map(|mask| checked("the mask", &mask)).transpose()?;
        Ok(Self::of(Kind::Hadamard { order, mask, shape: shape.map(<[usize]>::to_vec) }))
    }

    /// The order of the modes in the measurements, the mask and the tensor, such as `["frame", "row", "column"]`.
    pub fn modes(self, names: &[impl AsRef<str>]) -> Result<Self> {
        if matches!(self.kind, Kind::Blocks { .. } | Kind::Own(_)) {
            return Err(Error::invalid(
                "the order of the modes",
                "given",
                "only the instruments snapshot, cassi and hadamard take one",
            ));
        }
        Ok(Self { modes: Modes::parse(names)?, ..self })
    }

    /// The modes that hold the rows and the columns in a tensor of this order.
    pub fn picture_modes(&self, order: usize) -> [usize; 2] {
        let modes = self.modes.of(order.max(2));
        [modes[0], modes[1]]
    }

    /// The shape of the tensor that gives measurements of this shape.
    pub fn tensor_shape(&self, measurements: &[usize]) -> Result<Vec<usize>> {
        let map = self.map_for(measurements)?;
        Ok(recording::inverse(&self.modes.of(map.input_shape().len()))
            .iter()
            .map(|&mode| map.input_shape()[mode])
            .collect())
    }

    /// What the instrument would record of `tensor`, with Gaussian noise of this deviation.
    pub fn simulate<D: Dimension>(
        &self,
        tensor: &ArrayRef<f64, D>,
        noise: f64,
        seed: u64,
    ) -> Result<ArrayD<f64>> {
        Error::check_finite("the tensor", tensor)?;
        Error::check_non_negative("the noise", noise)?;
        let tensor = self.modes.to_usual(tensor.view().into_dyn());
        let map = match &self.kind {
            Kind::Snapshot { mask } => cameras::snapshot(&self.usual(mask), tensor.shape())?,
            Kind::Cassi { mask, shift } => cameras::cassi(&self.usual(mask), tensor.shape(), *shift, 1)?,
            Kind::Blocks { matrix, shape } => cameras::blocks(&matrix.view(), shape)?,
            Kind::Hadamard { order, mask, .. } => {
                let vector = mask.as_ref().filter(|mask| mask.ndim() == 1);
                cameras::hadamard(tensor.shape(), vector.map_or(tensor.shape(), |mask| mask.shape()), *order)?
            }
            Kind::Own(map) => map.clone(),
        };
        let mut values = map.apply(&tensor)?;
        values.scaled_add(noise, &Stream::new(seed, "simulated noise").gaussian(map.output_shape()));
        self.hide_unmeasured(&mut values)?;
        Ok(self.modes.to_callers(values).as_standard_layout().into_owned())
    }

    /// What the measurements give with no prior: for a snapshot each pixel over its mask's sum, and else least squares.
    pub fn plain_inverse<D: Dimension>(&self, measurements: &ArrayRef<f64, D>) -> Result<ArrayD<f64>> {
        let recording = self.recording(&measurements.view().into_dyn())?;
        let open = |mask: &ArrayD<f64>| ArrayD::ones(mask.shape());
        let unmasked = match &self.kind {
            Kind::Snapshot { mask } => Some(Kind::Snapshot { mask: open(mask) }),
            Kind::Cassi { mask, shift } => Some(Kind::Cassi { mask: open(mask), shift: *shift }),
            _ => None,
        };
        let tensor = match unmasked {
            Some(kind) => {
                plain::spread(&recording, &Self { kind, modes: self.modes }.map_for(measurements.shape())?)?
            }
            None => plain::least_squares(&recording)?,
        };
        Ok(self.modes.to_callers(tensor).as_standard_layout().into_owned())
    }

    /// Whether it is known to look at a scene.
    pub(crate) fn is_camera(&self) -> bool {
        !matches!(self.kind, Kind::Own(_))
    }

    pub(crate) fn recording(&self, measurements: &ArrayViewD<'_, f64>) -> Result<Recording<'a>> {
        let map = self.map_for(measurements.shape())?;
        Error::check_finite(
            "the array of measurements",
            &measurements.mapv(|value| if value.is_nan() { 0.0 } else { value }),
        )?;
        let mut values = self
            .modes
            .to_usual(measurements.view())
            .to_shape(map.output_shape())?
            .as_standard_layout()
            .into_owned();
        self.hide_unmeasured(&mut values)?;
        let mut recording =
            Recording { modes: self.modes.of(map.input_shape().len()), ..Recording::new(map, values) };
        (recording.scenes, recording.exposure) = match &self.kind {
            Kind::Snapshot { mask } => (vec![Scene::Video], self.usual(mask).shape().last().copied()),
            Kind::Cassi { .. } => (vec![Scene::Cube], None),
            _ => return Ok(recording),
        };
        recording.mark_saturated();
        Ok(recording)
    }

    /// A snapshot measures each column of the video by itself, as the local solvers need. None for other instruments.
    pub(crate) fn local_problem(
        &self,
        recording: &Recording<'_>,
    ) -> Result<Option<Problem<Slicewise<'static>>>> {
        let (Kind::Snapshot { mask }, Modes::USUAL, &[rows, columns, frames]) =
            (&self.kind, self.modes, recording.map.input_shape())
        else {
            return Ok(None);
        };
        let (period, snapshots) = (mask.shape()[2], frames / mask.shape()[2]);
        let values = recording.values.to_shape((rows, columns, snapshots))?;
        // The solvers hold out the last measurements of a slice, which must not be the last rows of the picture.
        let mut places: Vec<(usize, usize)> = ndarray::indices((rows, snapshots)).into_iter().collect();
        Stream::new(0, "rows of a snapshot").shuffle(&mut places);
        let operator =
            Slicewise::from_fn([rows, columns, frames], places.len(), 0..columns, |column, range| {
                let mut matrices = Array3::zeros((range.len(), rows, frames));
                for (mut matrix, &(row, snapshot)) in matrices.outer_iter_mut().zip(&places[range]) {
                    let seen = (0..period).filter(|_| !values[(row, column, snapshot)].is_nan());
                    seen.for_each(|frame| {
                        matrix[(row, snapshot * period + frame)] = mask[[row, column, frame]]
                    });
                }
                Ok(matrices)
            })?;
        let by_column = (0..columns)
            .flat_map(|column| places.iter().map(move |&(row, snapshot)| (row, column, snapshot)));
        Problem::new(
            operator,
            by_column.map(|place| if values[place].is_nan() { 0.0 } else { values[place] }).collect(),
        )
        .map(Some)
    }

    fn usual<'b>(&self, array: &'b ArrayD<f64>) -> ArrayViewD<'b, f64> {
        self.modes.to_usual(array.view())
    }

    /// The map, in the usual order, whose output has the entries of measurements of this shape.
    fn map_for(&self, measurements: &[usize]) -> Result<Map<'a>> {
        Error::check_not_empty(measurements)?;
        let measured = self.modes.usual_shape(measurements);
        let map = match &self.kind {
            Kind::Snapshot { mask } => {
                let mask = self.usual(mask);
                return cameras::snapshot(&mask, &cameras::snapshot_shape(mask.shape(), &measured)?);
            }
            Kind::Cassi { mask, shift } => {
                let (shape, along) = cameras::cassi_shape(self.usual(mask).shape(), &measured, *shift)?;
                return cameras::cassi(&self.usual(mask), &shape, *shift, along);
            }
            Kind::Hadamard { order, shape, .. } => {
                let shape = shape.as_ref().map_or(measured.clone(), |shape| self.modes.usual_shape(shape));
                if measured.len() > 1 {
                    Error::check_shape("the array of measurements", &measured, &shape)?;
                }
                return cameras::hadamard(&shape, &measured, *order);
            }
            Kind::Blocks { matrix, shape } => cameras::blocks(&matrix.view(), shape)?,
            Kind::Own(map) => map.clone(),
        };
        // The first mode of the output may come folded, and the whole of it flat.
        let output = map.output_shape();
        let is_whole = measured.iter().product::<usize>() == output.iter().product::<usize>();
        if is_whole && (measured.ends_with(&output[1..]) || measured.len() == 1) {
            return Ok(map);
        }
        let cause = if is_whole { "; their modes seem to be in another order" } else { "" };
        let requirement = format!("a tensor of shape {:?} gives {output:?}{cause}", map.input_shape());
        Err(Error::invalid("the shape of the measurements", format!("{measured:?}"), requirement))
    }

    fn hide_unmeasured(&self, values: &mut ArrayD<f64>) -> Result<()> {
        let Kind::Hadamard { mask: Some(mask), .. } = &self.kind else { return Ok(()) };
        let kept = Map::identity(values.shape())?
            .multiply(&self.usual(mask))?
            .apply(&ArrayD::ones(values.shape()))?;
        values.zip_mut_with(&kept, |value, &kept| *value = if kept == 0.0 { f64::NAN } else { *value });
        Ok(())
    }
}

fn checked<D: Dimension>(what: &'static str, array: &ArrayRef<f64, D>) -> Result<ArrayD<f64>> {
    Error::check_not_empty(array.shape())?;
    if let Some(value) = array.iter().find(|value| !value.is_finite()) {
        return Err(Error::invalid(
            what,
            format!("{value} in places"),
            "it must be finite; mark a pixel that is not to be trusted with NaN in the measurements",
        ));
    }
    if array.iter().all(|&value| value == 0.0) {
        return Err(Error::invalid(
            what,
            "zero everywhere",
            "nothing is measured through it; it must be above zero where light passes",
        ));
    }
    Ok(array.view().into_dyn().to_owned())
}
