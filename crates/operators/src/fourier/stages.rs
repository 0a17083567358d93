//! Fourier samples as stages of a map.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayRef2};
use num_complex::Complex32;
use rayon::prelude::*;
use tensor_core::Result;

use super::FourierSamples;
use crate::element::cast;
use crate::stages::{Direction, Stage};
use crate::{Element, Map};

impl<T: Element> Map<'_, T> {
    /// The orthonormal Fourier transform over the first `modes` modes, 1 to 3, with the origin and zero frequency at
    /// ⌊N/2⌋. The map must be complex. It is computed in single precision, whatever the map's own.
    pub fn centred_fourier(self, modes: usize) -> Result<Self> {
        let shape = self.image_shape(modes)?;
        self.sample(FourierSamples::on_grid(ArrayD::from_elem(&shape[..], true).view())?, &shape)
    }

    /// That transform at `points`, which is points × modes in cycles for the field of view, as in
    /// [`FourierSamples::along`]. One mode of samples takes the place of the first modes.
    pub fn nufft(self, points: &ArrayRef2<f32>) -> Result<Self> {
        let shape = self.image_shape(points.ncols())?;
        self.sample(FourierSamples::along(&shape, points.view())?, &[points.nrows()])
    }

    fn image_shape(&self, modes: usize) -> Result<Vec<usize>> {
        Self::check_complex()?;
        (0..modes).map(|mode| self.size(mode)).collect()
    }

    fn sample(self, samples: FourierSamples, shape: &[usize]) -> Result<Self> {
        let rest = &self.output[samples.shape().len()..];
        let (images, shape) = (rest.iter().product::<usize>(), [shape, rest].concat());
        let run = move |direction: Direction, input: &[T], output: &mut [T]| {
            let length = output.len() / images;
            let transform = |scratch: &mut Vec<Complex32>, image: usize| {
                let taken: Vec<Complex32> =
                    input[image..].iter().step_by(images).copied().map(cast).collect();
                let mut given = vec![Complex32::ZERO; length];
                match direction {
                    Direction::Forward => samples.apply(&taken, &mut given, scratch)?,
                    Direction::Adjoint => samples.adjoint(&taken, &mut given, scratch)?,
                }
                Ok(given)
            };
            let results =
                (0..images).into_par_iter().map_init(Vec::new, transform).collect::<Result<Vec<_>>>()?;
            for (place, values) in output.chunks_exact_mut(images).enumerate() {
                values.iter_mut().zip(&results).for_each(|(value, result)| *value = cast(result[place]));
            }
            Ok(())
        };
        self.push(Stage::Function(Arc::new(run)), shape, false)
    }
}
