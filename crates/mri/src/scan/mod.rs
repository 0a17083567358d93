//! What the scanner gave.

mod centring;
mod grid;
mod maps;
mod prepare;
mod trajectory;

use operators::Complex32;

use crate::modes::Named;

/// Samples of k-space, and what is known of how they were taken.
///
/// On the grid, k-space is the orthonormal Fourier transform of each coil's image, centred at ⌊N/2⌋. Zero and NaN stand
/// for what was not sampled. Unless they are [named](Named), its modes are rows and columns, or with a trajectory the
/// samples; then perhaps the frames; and last the coils, if there are maps or they are to be estimated. The mask, the maps,
/// the trajectory and the result follow its order.
#[derive(Clone, Debug)]
#[must_use]
pub struct Scan {
    given: Named<Complex32>,
    /// Set if an image was given.
    simulation: Option<Simulation>,
    mask: Option<Named<bool>>,
    maps: Option<Named<Complex32>>,
    estimates_maps: bool,
    trajectory: Option<Named<f32>>,
    shape: Option<Vec<usize>>,
    crop: Option<[usize; 2]>,
}

#[derive(Clone, Copy, Debug)]
struct Simulation {
    noise: f64,
    seed: u64,
}

impl Scan {
    /// From k-space.
    pub fn new(kspace: impl Into<Named<Complex32>>) -> Self {
        Self {
            given: kspace.into(),
            simulation: None,
            mask: None,
            maps: None,
            estimates_maps: false,
            trajectory: None,
            shape: None,
            crop: None,
        }
    }

    /// From an image or a series, which is to be measured with noise of this deviation in each part.
    /// With neither a mask nor a trajectory, a quarter of the columns is drawn for each frame, most near the centre.
    pub fn simulated(image: impl Into<Named<Complex32>>, noise: f64, seed: u64) -> Self {
        Self { simulation: Some(Simulation { noise, seed }), ..Self::new(image) }
    }

    /// True where k-space was sampled. It has no coils, and may lack the frames or the slices, or be one row or column.
    pub fn mask(self, mask: impl Into<Named<bool>>) -> Self {
        Self { mask: Some(mask.into()), ..self }
    }

    /// The coils' sensitivities: the image's modes and the coils, and perhaps the slices.
    pub fn maps(self, maps: impl Into<Named<Complex32>>) -> Self {
        Self { maps: Some(maps.into()), estimates_maps: false, ..self }
    }

    /// Finds the sensitivities by [ESPIRiT](crate::coils::espirit); for a series, from its mean over time.
    pub fn estimate_maps(self) -> Self {
        Self { maps: None, estimates_maps: true, ..self }
    }

    /// Where the samples lie, in cycles for the field of view, so within ±N/2. It has the modes of the samples, perhaps
    /// the frames, and last the two or three coordinates. If it has names, as BART's has, `row` is the coordinates.
    pub fn trajectory(self, trajectory: impl Into<Named<f32>>) -> Self {
        Self { trajectory: Some(trajectory.into()), ..self }
    }

    /// The shape of one image, or of the whole result. Without it, that follows from the maps or the trajectory's reach.
    pub fn shape(self, shape: &[usize]) -> Self {
        Self { shape: Some(shape.to_vec()), ..self }
    }

    /// Keeps only so many rows and columns, about the centre.
    pub fn crop(self, rows: usize, columns: usize) -> Self {
        Self { crop: Some([rows.max(1), columns.max(1)]), ..self }
    }
}
