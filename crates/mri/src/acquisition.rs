//! A scan that is ready to be solved, and the way from its slices back to the caller's tensor.

use std::time::Duration;

use ndarray::{Array2, ArrayD, ArrayView2, ArrayViewMutD, Axis, Slice as Range};
use operators::{Complex32, Element};
use rayon::prelude::*;
use tensor_core::{Contiguous, Field, Result, Transform};

use crate::frame::NormalEquations;
use crate::modes::{IMAGE, Modes, Role};
use crate::slice::Slice;

/// What [`Scan::prepare`](crate::Scan::prepare) gives, and a [`Reconstruction`](crate::Reconstruction) solves.
pub struct Acquisition {
    pub(crate) slices: Vec<Slice>,
    /// Those of the result.
    modes: Modes,
    notes: Vec<String>,
    preparation: Duration,
}

impl Acquisition {
    pub(crate) fn new(
        mut slices: Vec<Slice>,
        mut modes: Modes,
        crop: Option<[usize; 2]>,
        notes: Vec<String>,
        preparation: Duration,
    ) -> Self {
        for (name, kept) in IMAGE.iter().zip(crop.into_iter().flatten()) {
            modes
                .0
                .iter_mut()
                .filter(|mode| mode.name == *name)
                .for_each(|mode| mode.size = mode.size.min(kept));
        }
        // What is cut off does not count toward the error.
        let kept = modes.only(Role::Place).shape();
        for slice in slices.iter_mut().filter(|_| crop.is_some()) {
            let mut inside = ArrayD::zeros(slice.shape());
            cropped(inside.view_mut(), &kept).fill(1.0_f32);
            slice.gains.iter_mut().zip(&inside).for_each(|(gain, inside)| *gain *= inside);
        }
        Self { slices, modes, notes, preparation }
    }

    /// The shape of the complex result. A real tensor that holds it has a further last mode, of its two parts.
    pub fn shape(&self) -> Vec<usize> {
        self.modes.shape()
    }

    /// The names of its modes.
    pub fn mode_names(&self) -> Vec<String> {
        self.modes.names()
    }

    /// The places, among those modes, of the image's first two.
    pub fn picture_modes(&self) -> [usize; 2] {
        let image = self.modes.only(Role::Place).0;
        [0, 1].map(|mode| self.modes.0.iter().position(|own| *own == image[mode]).unwrap_or(mode))
    }

    /// The complex values that were measured, after any compression of the coils.
    pub fn sample_count(&self) -> usize {
        self.slices.iter().flat_map(|slice| &slice.frames).map(|frame| frame.values.len()).sum()
    }

    /// What had to be assumed, for showing to the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The time that preparing took, with the calibration of the coils.
    pub fn preparation(&self) -> Duration {
        self.preparation
    }

    /// The simplest reconstruction: zero filling, or gridding with weights for the density, combined over the coils.
    pub fn zero_filled(&self) -> Result<Field> {
        let of_slice = |slice: &Slice| {
            let mut images = Array2::zeros((slice.frames.len(), slice.gains.len()));
            images.outer_iter_mut().into_par_iter().zip(&slice.frames).try_for_each(
                |(mut image, frame)| {
                    let equations = NormalEquations::new(frame, slice.maps.view())?;
                    image
                        .as_slice_mut()
                        .contiguous()
                        .map(|image| image.copy_from_slice(&equations.right_side))
                },
            )?;
            Ok(images)
        };
        let images = self.slices.par_iter().map(of_slice).collect::<Result<Vec<_>>>()?;
        self.assemble(images.iter().map(|images| images.view()))
    }

    /// The logarithm of the samples' magnitudes in one frame's k-space, or its central plane, and NaN where there is none.
    pub fn kspace_picture(&self) -> Result<ArrayD<f64>> {
        let slice = &self.slices[self.slices.len() / 2];
        let (frame, shape) = (&slice.frames[slice.frames.len() / 2], slice.shape());
        let mut picture = vec![f64::NAN; slice.gains.len()];
        for (place, values) in frame.sampling.points.places(shape).zip(frame.values.columns()) {
            let energy: f64 = values.iter().map(|value| value.widen().norm_sqr()).sum();
            place
                .into_iter()
                .for_each(|place| picture[place] = (slice.unit * energy.sqrt().max(1e-9)).log10());
        }
        let picture = ArrayD::from_shape_vec(shape, picture)?;
        Ok(if let [_, _, depth] = shape { picture.index_axis_move(Axis(2), depth / 2) } else { picture })
    }

    /// From each slice's unknown images, as frames × pixels.
    pub(crate) fn assemble<'a>(
        &self,
        images: impl Iterator<Item = ArrayView2<'a, Complex32>>,
    ) -> Result<Field> {
        let unit = self.slices.iter().map(|slice| slice.unit).fold(0.0, f64::max);
        let mut whole =
            Vec::with_capacity(self.slices.len() * self.slices[0].frames.len() * self.slices[0].gains.len());
        for (slice, images) in self.slices.iter().zip(images) {
            let gains = slice.gains.mapv(|gain| gain * (slice.unit / unit) as f32);
            for image in images.outer_iter() {
                whole.extend(image.iter().zip(&gains).map(|(value, gain)| value * gain));
            }
        }
        let (working, image) = (self.modes.in_working_order(), self.slices[0].shape());
        let outer = working.without(&[Role::Place]).shape();
        let mut whole = ArrayD::from_shape_vec([&outer, image].concat(), whole)?;
        let order: Vec<usize> =
            self.modes.0.iter().filter_map(|mode| working.0.iter().position(|own| own == mode)).collect();
        let result = cropped(whole.view_mut(), &working.shape()).permuted_axes(order);
        let mut parts = vec![0.0; 2 * result.len()];
        let mut pairs = ArrayViewMutD::from_shape(result.shape(), parts.as_chunks_mut().0)?;
        ndarray::Zip::from(&mut pairs).and(&result).par_for_each(|pair, value| *pair = [value.re, value.im]);
        Field::new(&[result.shape(), &[2]].concat(), parts, Transform::new(0, vec![0.0], vec![unit])?)
    }
}

/// The centre of a tensor, as fastMRI takes it.
fn cropped<'a, T>(mut tensor: ArrayViewMutD<'a, T>, shape: &[usize]) -> ArrayViewMutD<'a, T> {
    tensor.slice_each_axis_inplace(|mode| {
        let first = (mode.len - shape[mode.axis.index()]) / 2;
        Range::from(first..first + shape[mode.axis.index()])
    });
    tensor
}
