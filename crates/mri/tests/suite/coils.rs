//! Coil maps and virtual coils against planted ones.

use std::f64::consts::TAU;

use mri::coils::{calibration_region, compression, espirit};
use ndarray::{Array2, ArrayD, Axis, Dimension, IxDyn, indices, s};
use operators::{Complex32, Complex64, Element, FourierSamples};
use tensor_core::random::Stream;

/// An ellipsoid with a texture and a phase, inside a ring of coils.
struct Scene {
    image: ArrayD<Complex32>,
    maps: ArrayD<Complex32>,
}

impl Scene {
    fn new(coils: usize, shape: &[usize]) -> Self {
        let position = |index: &[usize]| -> [f64; 3] {
            std::array::from_fn(|mode| {
                shape.get(mode).map_or(0.0, |&size| (index[mode] as f64 - (size / 2) as f64) / size as f64)
            })
        };
        let image = ArrayD::from_shape_fn(shape, |index| {
            let [x, y, z] = position(index.slice());
            let is_inside = (x - 0.04).powi(2) + 1.3 * y * y + z * z < 0.11;
            Complex32::narrow(Complex64::from_polar(
                f64::from(is_inside) * (1.0 + 0.4 * (30.0 * x * y + 9.0 * z).sin()),
                4.0 * x,
            ))
        });
        let mut maps = ArrayD::from_shape_fn([&[coils], shape].concat(), |index| {
            let ([x, y, z], turn) = (position(&index.slice()[1..]), TAU * index[0] as f64 / coils as f64);
            let field = (Complex64::new(x, y) - Complex64::from_polar(0.8, turn)).powi(-2);
            // The first coil has a null inside the object.
            let null = if index[0] == 0 { 3.0 * Complex64::new(x - 0.1, y) } else { Complex64::ONE };
            Complex32::narrow(field * null * (z * Complex64::cis(2.0 * turn)).exp())
        });
        for mut vector in maps.lanes_mut(Axis(0)) {
            let length = vector.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
            vector.mapv_inplace(|value| value / length);
        }
        Self { image, maps }
    }

    /// Coils × a centred box of k-space.
    fn measure(&self, sides: &[usize], deviation: f32) -> ArrayD<Complex32> {
        let transform = FourierSamples::on_grid(centred_box(self.image.shape(), sides).view()).unwrap();
        let mut samples = ArrayD::zeros([&self.maps.shape()[..1], sides].concat());
        for (map, mut samples) in self.maps.outer_iter().zip(samples.outer_iter_mut()) {
            let seen = &map * &self.image;
            transform
                .apply(seen.as_slice().unwrap(), samples.as_slice_mut().unwrap(), &mut Vec::new())
                .unwrap();
        }
        noise(samples.shape()) * Complex32::from(deviation) + samples
    }

    /// The root mean square over the object of the sine of the angle between the maps and the true ones.
    fn error(&self, maps: &ArrayD<Complex32>) -> f32 {
        let overlaps = (maps.mapv(|value| value.conj()) * &self.maps).sum_axis(Axis(0));
        let inside = overlaps.iter().zip(&self.image).filter(|own| own.1.norm() > 0.0);
        let gaps: Vec<f32> = inside.map(|(overlap, _)| (1.0 - overlap.norm_sqr()).abs()).collect();
        (gaps.iter().sum::<f32>() / gaps.len() as f32).sqrt()
    }
}

fn noise(shape: &[usize]) -> ArrayD<Complex32> {
    let mut stream = Stream::new(0, "noise");
    let [re, im] = [(); 2].map(|()| stream.gaussian(IxDyn(shape)).mapv(Complex64::from));
    (re + im * Complex64::I).mapv(|value| Complex32::narrow(value / 2.0_f64.sqrt()))
}

fn centred_box(shape: &[usize], sides: &[usize]) -> ArrayD<bool> {
    ArrayD::from_shape_fn(shape, |index| {
        (0..shape.len())
            .all(|mode| (index[mode] + sides[mode] / 2).wrapping_sub(shape[mode] / 2) < sides[mode])
    })
}

#[test]
fn the_region_is_the_largest_full_box() {
    for (shape, sides, expected) in [
        (&[64, 45][..], &[64, 7][..], &[24, 7][..]),
        (&[33, 20], &[10, 20], &[10, 20]),
        (&[9, 30, 31], &[9, 5, 26], &[9, 5, 24]),
        (&[8, 8], &[0, 0], &[0, 0]),
        (&[0, 8], &[0, 0], &[0, 0]),
    ] {
        assert_eq!(calibration_region(centred_box(shape, sides).view()), expected);
    }
    let with_spokes = centred_box(&[40, 40], &[7, 6]) | centred_box(&[40, 40], &[40, 2]);
    assert_eq!(calibration_region(with_spokes.view()), [7, 6]);
}

#[test]
fn planted_maps_are_found() {
    for (coils, shape, sides, deviation, most) in [
        (8, &[64, 80][..], &[24, 24][..], 0.0, 0.01),
        (8, &[61, 47], &[21, 17], 0.0, 0.01),
        (2, &[40, 40], &[30, 24], 0.0, 0.01),
        // The noise sets this error: with an exact SVD at full resolution it is 0.054.
        (16, &[64, 64], &[24, 24], 0.1, 0.06),
        (8, &[64, 64], &[24, 8], 0.01, 0.03),
        (8, &[64, 64], &[4, 24], 0.01, 0.08),
        (8, &[64, 64], &[6, 6], 0.0, 0.1),
        (6, &[40, 41, 1], &[20, 20, 1], 0.0, 0.01),
        (6, &[28, 25, 22], &[12, 13, 14], 0.01, 0.03),
    ] {
        let scene = Scene::new(coils, shape);
        let maps = espirit(scene.measure(sides, deviation).view(), shape).unwrap();
        assert!(scene.error(&maps) < most, "{sides:?}: {}", scene.error(&maps));
        let energies = maps.mapv(|value| value.norm_sqr()).sum_axis(Axis(0));
        for (&energy, value) in energies.iter().zip(&scene.image) {
            assert!((energy - 1.0).abs() < 1e-5 || energy + value.norm() == 0.0, "{sides:?}: {energy}");
        }
    }
}

#[test]
fn maps_are_smooth_in_the_object_and_zero_far_from_it() {
    let scene = Scene::new(8, &[96, 96]);
    let maps = espirit(scene.measure(&[24, 24], 0.01).view(), &[96, 96]).unwrap();
    assert_eq!(maps[[1, 0, 0]], Complex32::ZERO);
    for index in
        indices([8, 95, 95]).into_iter().filter(|&(_, row, column)| scene.image[[row, column]].norm() > 0.0)
    {
        let (coil, row, column) = index;
        for next in [[coil, row + 1, column], [coil, row, column + 1]] {
            assert!((maps[next] - maps[[coil, row, column]]).norm() < 0.1, "at {index:?}");
        }
    }
}

#[test]
fn neither_the_threads_nor_the_units_matter() {
    let samples = Scene::new(8, &[80, 80]).measure(&[80, 80], 0.01);
    let run = |threads: usize, unit: f32| {
        let samples = samples.mapv(|value| value * unit);
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            (
                espirit(samples.view(), &[80, 80]).unwrap(),
                compression(samples.to_shape((8, 6400)).unwrap().view()).unwrap(),
            )
        })
    };
    assert!(run(1, 1.0) == run(3, 1.0) && run(1, 1.0) == run(2, 2.0_f32.powi(-80)));
}

#[test]
fn what_cannot_give_maps_is_refused() {
    let refusal =
        |calibration: ArrayD<Complex32>| espirit(calibration.view(), &[32, 32]).unwrap_err().to_string();
    let thin = refusal(noise(&[4, 24, 3]));
    assert!(["24×3", "at least 4", "--coils"].iter().all(|part| thin.contains(part)), "{thin}");
    assert!(refusal(noise(&[4, 0, 0])).contains("0×0") && refusal(noise(&[4, 5, 5])).contains("36"));
    for empty in [noise(&[4, 24, 24]), ArrayD::zeros(vec![4, 8, 8])] {
        assert_eq!(espirit(empty.view(), &[32, 32]).unwrap(), ArrayD::zeros(vec![4, 32, 32]));
    }
    assert!(refusal(noise(&[4, 33, 8])).contains("within") && refusal(noise(&[8, 8])).contains("within"));
    assert!(refusal(noise(&[4, 8, 8]) * Complex32::from(f32::NAN)).contains("NaN"));
    assert!(compression(Array2::zeros((3, 0)).view()).is_err());
}

#[test]
fn compression_keeps_the_planted_sources() {
    let matrix = |rows, columns| noise(&[rows, columns]).into_shape_with_order((rows, columns)).unwrap();
    let (mixing, sources) = (matrix(20, 5), matrix(30, 5000));
    let signal = mixing.dot(&sources.slice(s![..5, ..]));
    for deviation in [0.0, 0.2] {
        let samples = &signal + &sources.slice(s![10.., ..]).mapv(|value| value * deviation);
        let virtual_coils = compression(samples.view()).unwrap();
        assert_eq!(virtual_coils.dim(), (5, 20));
        let back = virtual_coils.t().mapv(|value| value.conj());
        assert!((virtual_coils.dot(&back) - Array2::<Complex32>::eye(5)).iter().all(|gap| gap.norm() < 1e-5));
        assert!((back.dot(&virtual_coils).dot(&mixing) - &mixing).iter().all(|gap| gap.norm() < 0.02));
    }
    // Coils that have nothing in common are all kept.
    assert_eq!(compression(sources.slice(s![..12, ..])).unwrap().nrows(), 12);
}
