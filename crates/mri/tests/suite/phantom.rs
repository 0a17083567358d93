//! A beating phantom, and its k-space by the definition of the transform.

use std::f64::consts::TAU;

use mri::{Complex32, Reconstruction, Scan};
use ndarray::{Array2, Array3, ArrayD, Axis};
use operators::{Complex64, Element, Map};
use priors::Recovery;
use solver_core::Driver;
use tensor_core::random::Stream;
use tensor_core::{Factored, Field};

pub type Tensor = ArrayD<Complex32>;

/// Rows × columns × frames. One disc beats, one brightens, and the phase drifts.
pub fn series(rows: usize, columns: usize, frames: usize) -> Tensor {
    let value = |(row, column, frame): (usize, usize, usize)| {
        let (x, y, time) =
            (row as f32 / rows as f32 - 0.5, column as f32 / columns as f32 - 0.5, frame as f32 / 12.0);
        let disc = |across: f32, down: f32, radius: f32| {
            (40.0 * (radius - (x - down).hypot(y - across))).clamp(0.0, 1.0)
        };
        let body = disc(0.0, 0.0, 0.42) * (0.4 + 0.1 * (25.0 * x * y + 8.0 * x).sin());
        let organs =
            0.5 * disc(0.1, -0.1, 0.13 + 0.02 * (6.0 * time).sin()) + 0.4 * time * disc(-0.17, 0.15, 0.09);
        Complex32::from_polar(body + organs, 1.0 + 3.0 * x + 4.0 * y * y + 0.3 * time)
    };
    Array3::from_shape_fn((rows, columns, frames), value).into_dyn()
}

pub fn image(rows: usize, columns: usize) -> Tensor {
    series(rows, columns, 8).index_axis_move(Axis(2), 7)
}

/// Rows × columns × coils. Their root sum of squares is not constant.
pub fn maps(rows: usize, columns: usize, coils: usize) -> Tensor {
    let gain = |(row, column, coil): (usize, usize, usize)| {
        let place = Complex32::new(row as f32 / rows as f32 - 0.5, column as f32 / columns as f32 - 0.5);
        (place - Complex32::from_polar(0.9, TAU as f32 * coil as f32 / coils as f32)).powi(-2)
    };
    Array3::from_shape_fn((rows, columns, coils), gain).into_dyn()
}

/// The images' modes, and last the coils.
pub fn seen_by(maps: &Tensor, images: &Tensor) -> Tensor {
    let mut maps = maps.view();
    (2..images.ndim()).for_each(|_| maps.insert_axis_inplace(Axis(2)));
    &images.view().insert_axis(Axis(images.ndim())) * &maps
}

/// Along the first `modes`, by dense matrices.
pub fn fourier(tensor: &Tensor, modes: usize) -> Tensor {
    let along = |map: Map<'static, Complex32>, mode: usize| {
        let size = tensor.shape()[mode];
        let centred = |index: usize| index as f64 - (size / 2) as f64;
        let matrix = Array2::from_shape_fn((size, size), |(to, from)| {
            Complex32::narrow(
                Complex64::cis(-TAU * centred(to) * centred(from) / size as f64) / (size as f64).sqrt(),
            )
        });
        map.mode_product(mode, &matrix).unwrap()
    };
    (0..modes).fold(Map::identity(tensor.shape()).unwrap(), along).apply(tensor).unwrap()
}

/// Zeroes columns at random, other ones in each frame, but not those within `centre` of the middle.
pub fn undersampled(mut kspace: Tensor, frames: usize, share: f64, centre: usize) -> Tensor {
    let columns = kspace.shape()[1];
    let draws = Stream::new(0, "columns").uniform((columns, frames));
    for (index, value) in kspace.indexed_iter_mut() {
        let distance = index[1].abs_diff(columns / 2);
        let chance = 2.0 * share * (1.0 - 1.8 * distance as f64 / columns as f64);
        if distance > centre && draws[[index[1], if frames > 1 { index[2] } else { 0 }]] > chance {
            *value = Complex32::ZERO;
        }
    }
    kspace
}

/// Where something was sampled.
pub fn noisy(mut kspace: Tensor, deviation: f64) -> Tensor {
    let draws = Stream::new(0, "noise").gaussian((kspace.len(), 2)) * deviation / 2.0_f64.sqrt();
    for (value, draw) in kspace.iter_mut().zip(draws.rows()).filter(|(value, _)| **value != Complex32::ZERO) {
        *value += Complex32::new(draw[0] as f32, draw[1] as f32);
    }
    kspace
}

/// Samples × frames × 2: spokes at the golden angle, oversampled twofold.
pub fn spokes(side: usize, spokes: usize, frames: usize) -> ArrayD<f32> {
    let point = |(sample, frame, mode): (usize, usize, usize)| {
        let angle = 1.941_611 * (frame * spokes + sample / (2 * side)) as f32;
        (sample % (2 * side)) as f32 / 2.0 * [angle.cos(), angle.sin()][mode]
            - side as f32 / 2.0 * [angle.cos(), angle.sin()][mode]
    };
    Array3::from_shape_fn((2 * side * spokes, frames, 2), point).into_dyn()
}

/// From rows × columns × frames × coils to samples × frames × coils, by the exact sum.
pub fn along(trajectory: &ArrayD<f32>, images: &Tensor) -> Tensor {
    let &[rows, columns, frames, coils] = images.shape() else { panic!("four modes") };
    let mut samples = Array3::zeros((trajectory.shape()[0], frames, coils));
    for (frame, mut samples) in samples.axis_iter_mut(Axis(1)).enumerate() {
        let waves = |mode: usize, size: usize| {
            Array2::from_shape_fn((samples.nrows(), size), |(sample, place)| {
                let turns =
                    trajectory[[sample, frame, mode]] * (place as f32 - (size / 2) as f32) / size as f32;
                Complex32::cis(-TAU as f32 * turns) / (size as f32).sqrt()
            })
        };
        let (down, across) = (waves(0, rows), waves(1, columns));
        for coil in 0..coils {
            let image = images.slice(ndarray::s![.., .., frame, coil]);
            samples.column_mut(coil).assign(&(down.dot(&image) * &across).sum_axis(Axis(1)));
        }
    }
    samples.into_dyn()
}

pub fn solve(scan: Scan) -> Recovery {
    Driver::new().solve(&Reconstruction::new(), &scan.prepare().unwrap()).unwrap().model
}

pub fn complex(field: &Field) -> Tensor {
    let parts = field.to_dense().unwrap();
    parts.map_axis(Axis(parts.ndim() - 1), |parts| Complex32::new(parts[0] as f32, parts[1] as f32))
}

pub fn error(result: &Tensor, truth: &Tensor) -> f64 {
    assert_eq!(result.shape(), truth.shape());
    let energy = |tensor: &Tensor| tensor.iter().map(|value| value.widen().norm_sqr()).sum::<f64>();
    (energy(&(result - truth)) / energy(truth)).sqrt()
}
