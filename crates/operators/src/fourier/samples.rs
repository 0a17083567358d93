//! The samples of one image's spectrum.

use ndarray::{Array2, ArrayD, ArrayView2, ArrayViewD};
use num_complex::Complex32;
use tensor_core::{Error, Result, memory};

use super::grid::{Grid, Side};
use super::gridding::{Gridding, Kernel, oversampled};
use super::plans::Plan;
use super::{FourierFilter, fibres, toeplitz};
use crate::stages::Direction;

/// Samples of the centred orthonormal Fourier transform of an image of 1 to 3 modes.
///
/// At the frequency `k`, in cycles for the field of view, the sample is
/// `Σ x[r] exp(−2πi Σₘ kₘ (rₘ − ⌊Nₘ/2⌋) / Nₘ) / √ΠN`. Images are slices in C order. Each call runs on one thread, and
/// allocates only in `scratch`, which grows as needed and is best kept between calls.
///
/// ```
/// use operators::{Complex32, FourierSamples, ndarray::array};
///
/// let spoke = FourierSamples::along(&[4, 4], array![[0.0, 0.0], [0.6, 0.8]].view())?;
/// let (mut samples, mut scratch) = ([Complex32::ZERO; 2], Vec::new());
/// spoke.apply(&[Complex32::ONE; 16], &mut samples, &mut scratch)?;
/// assert!((samples[0] - 4.0).norm() < 1e-4);
/// # Ok::<(), operators::Error>(())
/// ```
#[derive(Clone)]
pub struct FourierSamples {
    shape: Vec<usize>,
    grid: Grid,
    /// The image is scaled by the product of a factor for its row and one for its column.
    scales: [Vec<f32>; 2],
    places: Places,
}

#[derive(Clone)]
enum Places {
    /// In the spectrum, which is in the plans' order.
    OnGrid(Vec<u32>),
    OffGrid {
        points: Array2<f32>,
        gridding: Gridding,
    },
}

impl FourierSamples {
    /// The samples where `mask` is true, in C order. It has the image's shape, and zero frequency at ⌊N/2⌋.
    pub fn on_grid(mask: ArrayViewD<'_, bool>) -> Result<Self> {
        let shape = mask.shape();
        let grid = centred_grid(shape, |size| size)?;
        let mut own: Vec<Vec<usize>> = shape.iter().map(|&size| spectrum_places(size)).collect();
        let columns = own.pop().unwrap_or_default();
        let rows = own.iter().fold(vec![0], |rows, own| {
            rows.iter().flat_map(|row| own.iter().map(move |place| row * own.len() + place)).collect()
        });
        let mut places = Vec::new();
        for (row, mask) in rows.iter().zip(mask.rows()) {
            let sampled = columns.iter().zip(mask).filter(|(_, is_sampled)| **is_sampled);
            places.extend(sampled.map(|(column, _)| (row * columns.len() + column) as u32));
        }
        let places = Places::OnGrid(places);
        Ok(Self::new(shape, grid, shape.iter().map(|&size| vec![1.0; size]).collect(), places))
    }

    /// The samples at `points`, which is points × modes, by a non-uniform FFT with a relative error of about 10⁻⁵.
    pub fn along(shape: &[usize], points: ArrayView2<'_, f32>) -> Result<Self> {
        let grid = centred_grid(shape, oversampled)?;
        Error::check_shape("the trajectory", points.shape(), &[points.nrows(), shape.len()])?;
        if !points.iter().all(|frequency| frequency.is_finite()) {
            Error::check_finite("the trajectory", &points.mapv(f64::from))?;
        }
        let kernels: Vec<Kernel> =
            shape.iter().zip(grid.lengths()).map(|(&size, &length)| Kernel::new(size, length)).collect();
        let places = Places::OffGrid { points: points.to_owned(), gridding: Gridding::new(&kernels, points) };
        Ok(Self::new(shape, grid, kernels.into_iter().map(Kernel::corrections).collect(), places))
    }

    /// `factors` has one for each index of each mode.
    fn new(shape: &[usize], grid: Grid, mut factors: Vec<Vec<f32>>, places: Places) -> Self {
        let columns = factors.pop().unwrap_or_default();
        let scale = (shape.iter().product::<usize>() as f32).sqrt().recip();
        let rows = factors.iter().fold(vec![scale], |rows, own| {
            rows.iter().flat_map(|row| own.iter().map(move |factor| row * factor)).collect()
        });
        Self { shape: shape.to_vec(), grid, scales: [rows, columns], places }
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        match &self.places {
            Places::OnGrid(places) => places.len(),
            Places::OffGrid { points, .. } => points.nrows(),
        }
    }

    /// Whether there is no sample.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The image's shape.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Samples × modes, in cycles for the field of view.
    pub fn frequencies(&self) -> Array2<f32> {
        let places = match &self.places {
            Places::OnGrid(places) => places,
            Places::OffGrid { points, .. } => return points.clone(),
        };
        let mut frequencies = Array2::zeros((places.len(), self.shape.len()));
        for (mode, &size) in self.shape.iter().enumerate() {
            let (mut at_place, stride) = (vec![0.0; size], self.shape[mode + 1..].iter().product::<usize>());
            for (index, place) in spectrum_places(size).into_iter().enumerate() {
                at_place[place] = index as f32 - (size / 2) as f32;
            }
            for (frequency, &place) in frequencies.column_mut(mode).iter_mut().zip(places) {
                *frequency = at_place[place as usize / stride % size];
            }
        }
        frequencies
    }

    /// Overwrites `samples` with `A image`.
    pub fn apply(
        &self,
        image: &[Complex32],
        samples: &mut [Complex32],
        scratch: &mut Vec<Complex32>,
    ) -> Result<()> {
        self.check_lengths(image, samples)?;
        let [spectrum, room] = fibres::split(scratch, self.grid.len(), self.grid.room());
        self.grid.lay(image, spectrum, |row, column, from, to| self.scale(row, column, from, to));
        self.grid.transform(Direction::Forward, spectrum, room);
        match &self.places {
            Places::OnGrid(places) => {
                samples
                    .iter_mut()
                    .zip(places)
                    .for_each(|(sample, &place)| *sample = spectrum[place as usize]);
            }
            Places::OffGrid { gridding, .. } => gridding.interpolate(spectrum, samples),
        }
        Ok(())
    }

    /// Overwrites `image` with `A* samples`.
    pub fn adjoint(
        &self,
        samples: &[Complex32],
        image: &mut [Complex32],
        scratch: &mut Vec<Complex32>,
    ) -> Result<()> {
        self.check_lengths(image, samples)?;
        let [spectrum, room] = fibres::split(scratch, self.grid.len(), self.grid.room());
        spectrum.fill(Complex32::ZERO);
        match &self.places {
            Places::OnGrid(places) => {
                samples.iter().zip(places).for_each(|(&sample, &place)| spectrum[place as usize] = sample);
            }
            Places::OffGrid { gridding, .. } => gridding.spread(samples, spectrum),
        }
        self.grid.transform(Direction::Adjoint, spectrum, room);
        self.grid.crop(spectrum, image, |row, column, from, to| self.scale(row, column, from, to));
        Ok(())
    }

    /// `A* diag(weights) A`, with one weight for each sample. Off the grid, it is a convolution on a doubled one.
    pub fn normal(&self, weights: &[f32]) -> Result<FourierFilter> {
        Error::check_shape("the array of weights", &[weights.len()], &[self.len()])?;
        if let Some((sample, &weight)) = weights.iter().enumerate().find(|(_, weight)| !weight.is_finite()) {
            return Err(Error::NotFinite {
                what: "the array of weights",
                index: vec![sample],
                value: weight.into(),
            });
        }
        let spectrum = match &self.places {
            Places::OnGrid(places) => {
                let mut spectrum = vec![0.0; self.grid.len()];
                weights.iter().zip(places).for_each(|(&weight, &place)| spectrum[place as usize] = weight);
                ArrayD::from_shape_vec(self.shape(), spectrum)?
            }
            Places::OffGrid { points, .. } => toeplitz::spectrum(self, points.view(), weights)?,
        };
        Ok(FourierFilter::new(&self.shape, spectrum))
    }

    fn scale(&self, row: usize, column: usize, from: &[Complex32], to: &mut [Complex32]) {
        let (scale, factors) = (self.scales[0][row], &self.scales[1][column..]);
        to.iter_mut().zip(from).zip(factors).for_each(|((to, from), factor)| *to = from * (scale * factor));
    }

    fn check_lengths(&self, image: &[Complex32], samples: &[Complex32]) -> Result<()> {
        Error::check_shape("the image", &[image.len()], &[self.shape.iter().product()])?;
        Error::check_shape("the array of samples", &[samples.len()], &[self.len()])
    }
}

/// For each centred index along a mode, its place in the spectrum.
fn spectrum_places(size: usize) -> Vec<usize> {
    let plan = Plan::shared(size);
    (0..size).map(|index| plan.place((index + size - size / 2) % size)).collect()
}

fn centred_grid(shape: &[usize], length: fn(usize) -> usize) -> Result<Grid> {
    Error::check_not_empty(shape)?;
    // Places are kept in 32 bits.
    if shape.len() > 3 || shape.iter().map(|&size| size as f64).product::<f64>() > f64::from(1 << 30) {
        let requirement = "a Fourier transform takes 1 to 3 modes, and at most 2³⁰ values";
        return Err(Error::invalid("the image's shape", format!("{shape:?}"), requirement));
    }
    let lengths: Vec<usize> = shape.iter().map(|&size| length(size)).collect();
    memory::check_fits("the image's spectrum", &lengths)?;
    Ok(Grid::new(
        &shape.iter().zip(lengths).map(|(&size, length)| Side::centred(size, length)).collect::<Vec<_>>(),
    ))
}

impl std::fmt::Debug for FourierSamples {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("FourierSamples");
        fields.field("shape", &self.shape).field("len", &self.len()).finish_non_exhaustive()
    }
}
