//! Hyperspectral unmixing: an LL1 model whose spectra are pinned by the data's geometry.
//!
//! | Module | Gives |
//! |---|---|
//! | [`pixels`] | The bands and the pixels that hold data |
//! | [`subspace`] | The span of the materials, the noise, and each pixel's coordinates |
//! | [`maps`] | Those coordinates with the noise above their spatial rank removed |
//! | [`vertices`], [`volume`] | The spectra, from pure pixels or from the smallest simplex |
//! | [`amounts`] | Each pixel's non-negative mixture |

mod amounts;
mod maps;
mod pixels;
mod subspace;
mod vertices;
mod volume;

use ndarray::{Array1, Array2, Array3, ArrayRef3, Axis, s};
use tensor_core::linalg::{least_squares, matmul};
use tensor_core::random::Stream;
use tensor_core::{Error, Ll1, Result, memory};

use self::pixels::Pixels;
use self::subspace::{MAX_MATERIALS, SAMPLE, Subspace};
use crate::terms::column_energies;

/// Where the brightness of pixels varies by more than this share, the materials' own levels cannot be told from shading.
const SHADED: f64 = 0.2;

/// The settings of [`unmix`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct UnmixOptions {
    materials: Option<usize>,
    seed: u64,
}

impl UnmixOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of materials. By default it is estimated.
    pub fn materials(self, materials: usize) -> Self {
        Self { materials: Some(materials), ..self }
    }

    /// The seed, which matters only for a scene with gaps or with more than 65,536 pixels.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

/// A scene as mixtures: a pixel is about its brightness times `spectra · abundances`. The commonest material is first.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unmixing {
    /// Bands × materials, in the data's units. In a band without data they are interpolated.
    pub spectra: Array2<f64>,
    /// Materials × rows × columns: non-negative, with a sum of one. NaN at a pixel without data.
    pub abundances: Array3<f64>,
    /// Rows × columns, about 1. NaN at a pixel without data.
    pub brightness: Array2<f64>,
    /// The model's error on the data, relative to it.
    pub residual: f64,
    /// For each material, whether some pixel is pure. If none is, its spectrum lies beyond them all.
    pub has_pure_pixels: Vec<bool>,
    /// The bands that are missing or constant throughout.
    pub empty_bands: Vec<usize>,
    /// Whether the spectra were all given the scene's mean norm, since shading hides their own. An abundance is then a share of the signal.
    pub has_common_level: bool,
    /// Whether the number of materials was estimated.
    pub is_count_estimated: bool,
    /// The number of materials that stand above the noise. Any more are not to be trusted.
    pub distinct_materials: usize,
}

impl Unmixing {
    /// The model with these spectra and abundances: the scene at a brightness of 1, and zero where it has no data.
    pub fn to_ll1(&self) -> Result<Ll1> {
        let (materials, rows, columns) = self.abundances.dim();
        let rank = rows.min(columns);
        let [mut left, mut right] = [rows, columns].map(|size| Array2::zeros((size, materials * rank)));
        for (material, map) in self.abundances.outer_iter().enumerate() {
            let (whole, identity, map) = if rank == columns {
                (&mut left, &mut right, map)
            } else {
                (&mut right, &mut left, map.reversed_axes())
            };
            let own = s![.., material * rank..(material + 1) * rank];
            whole.slice_mut(own).zip_mut_with(&map, |slot, share| *slot = share.max(0.0));
            identity.slice_mut(own).diag_mut().fill(1.0);
        }
        Ll1::new([left, right, self.spectra.clone()], &vec![rank; materials])
    }
}

/// Finds the materials of a scene of rows × columns × bands, and their share of each pixel. NaN is missing.
///
/// The best LL1 fit does not give them: lowering the residual moves the spectra outward. Here a spectrum is
/// the mean of the pixels that are as pure as their scatter lets one tell. Where the data shows that none is,
/// it is a vertex of the smallest simplex that holds the pixels up to their noise. Time and memory are linear in the scene.
///
/// ```
/// use btd_solvers::ndarray::{Array3, array};
/// use btd_solvers::{UnmixOptions, unmix};
///
/// let spectra = array![[0.9, 0.1], [0.7, 0.3], [0.2, 0.8], [0.1, 0.6]];
/// let scene = Array3::from_shape_fn((11, 8, 4), |(row, _, band)| {
///     (row as f64 * spectra[(band, 0)] + (10 - row) as f64 * spectra[(band, 1)]) / 10.0
/// });
/// let found = unmix(&scene, &UnmixOptions::new())?;
/// assert_eq!(found.spectra.dim(), (4, 2));
/// assert!((found.abundances[(0, 5, 0)] - 0.5).abs() < 1e-3);
/// # Ok::<(), btd_solvers::tensor_core::Error>(())
/// ```
///
/// **References.** Winter, "N-FINDR" (1999). Bioucas-Dias, "A variable splitting augmented Lagrangian approach to
/// linear spectral unmixing" (2009).
pub fn unmix(scene: &ArrayRef3<f64>, options: &UnmixOptions) -> Result<Unmixing> {
    let (rows, columns, _) = scene.dim();
    let (pixels, mut stream) = (Pixels::new(scene)?, Stream::new(options.seed, "unmixing"));
    let most = MAX_MATERIALS.min(pixels.bands.len()).min(pixels.places.len());
    if let Some(count) = options.materials.filter(|count| !(1..=most).contains(count)) {
        return Err(Error::invalid(
            "the number of materials",
            count,
            format!("for this scene it must be between 1 and {most}"),
        ));
    }
    let subspace = Subspace::of(&pixels, options.materials, most, &mut stream)?;
    let count = subspace.basis.ncols();
    memory::check_fits("the abundances", &[4, count, rows, columns])?;
    let (mut coordinates, misfits) = subspace.coordinates(&pixels)?;
    let places: Vec<usize> = (0..misfits.len()).filter(|&pixel| misfits[pixel].is_finite()).collect();
    if places.len() < count {
        return Err(Error::invalid("the number of materials", count, "too few pixels have that many bands"));
    }
    let raw = coordinates.clone();
    let noise_left = if subspace.varies {
        1.0
    } else {
        maps::denoise(&mut coordinates, &places, (rows, columns), subspace.scatter)?
    };

    let sample: Vec<usize> =
        stream.subset(places.len(), SAMPLE).into_iter().map(|place| places[place]).collect();
    let sample = vertices::without_strays(sample, &misfits, count);
    let sampled = coordinates.select(Axis(0), &sample);
    let mut found = vertices::find(&sampled, subspace.scatter * noise_left, subspace.varies)?;
    let mut spectra =
        matmul(&subspace.basis, &found.vertices)? / subspace.weights.view().insert_axis(Axis(1));
    // Real materials also differ outside the subspace.
    for (mut spectrum, members) in spectra.columns_mut().into_iter().zip(&found.members) {
        pixels.average_into(members.iter().map(|&member| sample[member]), &mut spectrum);
    }
    let has_common_level = subspace.varies && shading(&amounts::solve(&found.vertices, &sampled)?)? > SHADED;
    if has_common_level {
        let scales = column_energies(&sampled.t()).sqrt().mean().unwrap_or(1.0)
            / column_energies(&found.vertices).sqrt();
        (spectra, found.vertices) = (spectra * &scales, found.vertices * &scales);
    }

    let mixtures = amounts::solve(&found.vertices, &coordinates.select(Axis(0), &places))?;
    let squares = tensor_core::linalg::squared_distance(
        &matmul(&mixtures, &found.vertices.t())?,
        &raw.select(Axis(0), &places),
    )?;
    let outside: f64 = places.iter().map(|&pixel| misfits[pixel]).sum();
    let (mut abundances, mut brightness) =
        (Array2::from_elem((count, rows * columns), f64::NAN), Array1::from_elem(rows * columns, f64::NAN));
    let mut totals = Array1::<f64>::zeros(count);
    for (&pixel, mixture) in places.iter().zip(mixtures.rows()) {
        let sum = mixture.sum();
        brightness[pixel] = sum;
        abundances.column_mut(pixel).zip_mut_with(&mixture, |share, amount| {
            *share = if sum > 0.0 { amount / sum } else { 1.0 / count as f64 }
        });
        totals += &abundances.column(pixel);
    }
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| totals[b].total_cmp(&totals[a]));
    Ok(Unmixing {
        spectra: pixels.on_all_bands(&spectra.select(Axis(1), &order)),
        abundances: abundances.select(Axis(0), &order).to_shape((count, rows, columns))?.into_owned(),
        brightness: brightness.into_shape_with_order((rows, columns))?,
        residual: ((squares + outside) / (column_energies(&raw).sum() + outside)).sqrt(),
        has_pure_pixels: order.iter().map(|&material| found.is_pure[material]).collect(),
        empty_bands: (0..scene.dim().2).filter(|band| !pixels.bands.contains(band)).collect(),
        has_common_level,
        is_count_estimated: options.materials.is_none(),
        distinct_materials: subspace.above_noise.min(count),
    })
}

/// The deviation of the pixels' brightness, with the materials' levels chosen to make it least.
fn shading(mixtures: &Array2<f64>) -> Result<f64> {
    Ok(mixtures.dot(&least_squares(mixtures, &Array1::ones(mixtures.nrows()))?).std(0.0))
}
