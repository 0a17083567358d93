//! The bands and the pixels of a scene that hold data.

use ndarray::{Array2, ArrayRef1, ArrayRef3, ArrayView1, ArrayView3, s};
use tensor_core::{Error, Result};

pub(super) struct Pixels<'a> {
    scene: ArrayView3<'a, f64>,
    /// The bands that vary, and the pixels that do, counted row after row. A border of no data is often one value throughout.
    pub(super) bands: Vec<usize>,
    pub(super) places: Vec<usize>,
    /// The largest magnitude, by which all values are divided.
    pub(super) unit: f64,
}

/// The least and the greatest value that is not NaN.
fn widened([low, high]: [f64; 2], value: f64) -> [f64; 2] {
    [if value < low { value } else { low }, if value > high { value } else { high }]
}

const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

impl<'a> Pixels<'a> {
    pub(super) fn new(scene: &'a ArrayRef3<f64>) -> Result<Self> {
        Error::check_not_empty(scene.shape())?;
        let (mut ranges, mut places) = (vec![EMPTY; scene.dim().2], Vec::new());
        for (place, pixel) in scene.rows().into_iter().enumerate() {
            let [low, high] = pixel.iter().copied().fold(EMPTY, widened);
            if low == f64::NEG_INFINITY || high == f64::INFINITY {
                Error::check_finite(
                    "the scene",
                    &scene.mapv(|value| if value.is_nan() { 0.0 } else { value }),
                )?;
            }
            if low < high {
                places.push(place);
                ranges.iter_mut().zip(pixel).for_each(|(range, &value)| *range = widened(*range, value));
            }
        }
        let bands: Vec<usize> = (0..ranges.len()).filter(|&band| ranges[band][0] < ranges[band][1]).collect();
        if bands.len() < 2 {
            return Err(Error::invalid(
                "the scene",
                format!("of shape {:?}", scene.shape()),
                "it must be rows × columns × bands, and vary in two or more bands",
            ));
        }
        let unit =
            bands.iter().flat_map(|&band| ranges[band]).fold(0.0, |peak: f64, value| peak.max(value.abs()));
        Ok(Self { scene: scene.view(), bands, places, unit })
    }

    /// The number of pixels, with or without data.
    pub(super) fn count(&self) -> usize {
        self.scene.dim().0 * self.scene.dim().1
    }

    fn at(&self, place: usize) -> ArrayView1<'_, f64> {
        self.scene.slice(s![place / self.scene.dim().1, place % self.scene.dim().1, ..])
    }

    /// A row for each of these pixels, in the bands that hold data.
    pub(super) fn gather(&self, places: &[usize]) -> Result<Array2<f64>> {
        let mut values = Vec::with_capacity(places.len() * self.bands.len());
        for pixel in places.iter().map(|&place| self.at(place)) {
            values.extend(self.bands.iter().map(|&band| pixel[band] / self.unit));
        }
        Ok(Array2::from_shape_vec((places.len(), self.bands.len()), values)?)
    }

    /// Gives a spectrum the mean of these pixels, in each band that all of them have.
    pub(super) fn average_into(
        &self,
        places: impl ExactSizeIterator<Item = usize>,
        spectrum: &mut ArrayRef1<f64>,
    ) {
        let count = places.len() as f64;
        let sums = places
            .fold(ndarray::Array1::<f64>::zeros(self.scene.dim().2), |sums, place| sums + self.at(place));
        for (value, mean) in
            spectrum.iter_mut().zip(self.bands.iter().map(|&band| sums[band] / count / self.unit))
        {
            *value = if mean.is_nan() { *value } else { mean };
        }
    }

    /// Spectra in the data's units, interpolated in the bands without data.
    pub(super) fn on_all_bands(&self, spectra: &Array2<f64>) -> Array2<f64> {
        Array2::from_shape_fn((self.scene.dim().2, spectra.ncols()), |(band, material)| {
            let after = self.bands.partition_point(|&own| own < band).clamp(1, self.bands.len() - 1);
            let [low, high] = [self.bands[after - 1], self.bands[after]].map(|band| band as f64);
            let share = ((band as f64 - low) / (high - low)).clamp(0.0, 1.0);
            self.unit * ((1.0 - share) * spectra[(after - 1, material)] + share * spectra[(after, material)])
        })
    }
}
