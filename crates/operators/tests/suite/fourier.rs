//! Fourier samples against the exact sum.

use std::f64::consts::TAU;

use operators::ndarray::{Array1, Array2, ArrayD, Dimension, IxDyn, array, indices};
use operators::tensor_core::random::Stream;
use operators::{Complex32, Complex64, Element, FourierSamples, Map};
use proptest::prelude::*;

use crate::identities::draw;

const ON_GRID: f64 = 2e-6;
const OFF_GRID: f64 = 2e-5;

fn exact(shape: &[usize], points: &Array2<f32>) -> Array2<Complex64> {
    let places: Vec<IxDyn> = indices(shape).into_iter().collect();
    Array2::from_shape_fn((points.nrows(), places.len()), |(point, place)| {
        let turns = |mode: usize| {
            let offset = places[place][mode] as f64 - (shape[mode] / 2) as f64;
            f64::from(points[(point, mode)]) * offset / shape[mode] as f64
        };
        Complex64::from_polar(
            (places.len() as f64).sqrt().recip(),
            -TAU * (0..shape.len()).map(turns).sum::<f64>(),
        )
    })
}

fn conjugate_transpose(matrix: &Array2<Complex64>) -> Array2<Complex64> {
    matrix.t().mapv(|value| value.conj())
}

fn single(values: &Array1<Complex64>) -> Vec<Complex32> {
    values.iter().copied().map(Complex32::narrow).collect()
}

/// The floor of 1 stands in for the norm of a few values that happen to be small.
#[track_caller]
fn assert_close<'a, T: Element>(
    found: impl IntoIterator<Item = &'a T>,
    expected: impl IntoIterator<Item = &'a Complex64>,
    tolerance: f64,
) {
    let (mut gap, mut energy) = (0.0, 0.0);
    for (found, expected) in found.into_iter().zip(expected) {
        gap += (found.widen() - expected).norm_sqr();
        energy += expected.norm_sqr();
    }
    assert!(gap.sqrt() <= tolerance * energy.sqrt().max(1.0), "off by {:e}", (gap / energy).sqrt());
}

/// The weights depend on the frequencies along `weighted` modes only.
fn check(samples: &FourierSamples, points: &Array2<f32>, weighted: &[bool], tolerance: f64) {
    assert_eq!((samples.len(), &samples.frequencies()), (points.nrows(), points));
    let matrix = exact(samples.shape(), points);
    let back = conjugate_transpose(&matrix);
    let (x, y) = (draw(&[matrix.ncols()], 1).into_flat(), draw(&[matrix.nrows()], 2).into_flat());
    // Neither the scratch space nor the outputs may be read before they are written.
    let stale = |length: usize| vec![Complex32::new(f32::NAN, 0.0); length];
    let (mut image, mut values, mut scratch) = (stale(x.len()), stale(y.len()), stale(50_000));
    samples.apply(&single(&x), &mut values, &mut scratch).unwrap();
    assert_close(&values, &matrix.dot(&x), tolerance);
    samples.adjoint(&single(&y), &mut image, &mut scratch).unwrap();
    assert_close(&image, &back.dot(&y), tolerance);
    let weights: Array1<f32> = (points.rows().into_iter())
        .map(|point| {
            1.5 + point.iter().zip(weighted).map(|(&at, &counts)| at * f32::from(counts)).sum::<f32>().sin()
        })
        .collect();
    let mut image = single(&x);
    samples.normal(&weights.to_vec()).unwrap().apply(&mut image, &mut scratch).unwrap();
    assert_close(&image, &back.dot(&(matrix.dot(&x) * weights.mapv(f64::from))), tolerance);
}

fn sampled(mask: &ArrayD<bool>) -> Array2<f32> {
    let places: Vec<IxDyn> = mask.indexed_iter().filter(|own| *own.1).map(|own| own.0).collect();
    Array2::from_shape_fn((places.len(), mask.ndim()), |(point, mode)| {
        places[point][mode] as f32 - (mask.shape()[mode] / 2) as f32
    })
}

/// Half of the places, the same along the modes that do not vary.
fn check_mask(shape: &[usize], varies: &[bool]) {
    let own: Vec<usize> =
        shape.iter().zip(varies).map(|(&size, &varies)| if varies { size } else { 1 }).collect();
    let mask = draw(&own, 0).broadcast(shape).unwrap().mapv(|value| value.re > 0.0);
    check(&FourierSamples::on_grid(mask.view()).unwrap(), &sampled(&mask), varies, ON_GRID);
}

/// Some lie beyond ±N/2.
fn scattered(shape: &[usize], count: usize) -> Array2<f32> {
    let draws = Stream::new(0, "points").uniform((count, shape.len()));
    Array2::from_shape_fn(draws.dim(), |at| ((draws[at] - 0.5) * 1.2 * shape[at.1] as f64) as f32)
}

fn shapes() -> impl Strategy<Value = Vec<usize>> {
    use prop::collection::vec;
    prop_oneof![vec(1..200_usize, 1), vec(1..24_usize, 2), vec(1..9_usize, 3)]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn masks(shape in shapes(), varies: [bool; 3]) {
        check_mask(&shape, &varies);
    }

    #[test]
    fn trajectories(shape in shapes()) {
        let points = scattered(&shape, 90);
        check(&FourierSamples::along(&shape, points.view()).unwrap(), &points, &[true; 3], OFF_GRID);
    }

    #[test]
    fn stages(shape in shapes(), rest in prop::collection::vec(1..4_usize, 0..3)) {
        let (whole, points) = ([&shape[..], &rest].concat(), scattered(&shape, 40));
        let start = || Map::<Complex64>::identity(&whole).unwrap();
        let grid = sampled(&ArrayD::from_elem(&shape[..], true));
        for (map, points, output, tolerance) in [
            (start().centred_fourier(shape.len()).unwrap(), &grid, whole.clone(), ON_GRID),
            (start().nufft(&points).unwrap(), &points, [&[40], &rest[..]].concat(), OFF_GRID),
        ] {
            assert_eq!(map.output_shape(), output);
            let (matrix, x, y) = (exact(&shape, points), draw(&whole, 1), draw(&output, 2));
            let images = IxDyn(&rest).size();
            let unfold = |tensor: &ArrayD<Complex64>| tensor.to_shape((tensor.len() / images, images)).unwrap().to_owned();
            assert_close(&map.apply(&x).unwrap(), &matrix.dot(&unfold(&x)), tolerance);
            assert_close(&map.adjoint(&y).unwrap(), &conjugate_transpose(&matrix).dot(&unfold(&y)), tolerance);
            map.check_adjoint(0).unwrap();
            map.cast::<Complex32>().unwrap().check_adjoint(0).unwrap();
        }
    }
}

#[test]
fn sizes_that_take_a_path_of_their_own() {
    for shape in [[46, 39], [3, 230], [156, 5], [68, 2], [2, 169], [266, 2], [2, 195], [3, 256], [37, 22]] {
        [[true, true], [true, false], [false, true]].iter().for_each(|varies| check_mask(&shape, varies));
    }
}

#[test]
fn a_trajectory_on_the_grid_or_of_no_points() {
    for is_sampled in [true, false] {
        let mask = ArrayD::from_elem(vec![8, 11], is_sampled);
        let points = sampled(&mask);
        check(&FourierSamples::along(&[8, 11], points.view()).unwrap(), &points, &[true; 2], OFF_GRID);
        check(&FourierSamples::on_grid(mask.view()).unwrap(), &points, &[true; 2], ON_GRID);
    }
}

#[test]
fn what_does_not_fit_is_refused() {
    let (point, scratch) = (array![[0.5, 1.0]], &mut Vec::new());
    let (samples, zeros) =
        (FourierSamples::along(&[2, 3], point.view()).unwrap(), |length| vec![Complex32::ZERO; length]);
    let complex = || Map::<Complex32>::identity(&[4, 6]).unwrap();
    let refusals = [
        FourierSamples::on_grid(ArrayD::from_elem(vec![2; 4], true).view()).is_err(),
        FourierSamples::along(&[2, 0], point.view()).is_err(),
        FourierSamples::along(&[2, usize::MAX], point.view()).is_err(),
        FourierSamples::along(&[2], point.view()).is_err(),
        FourierSamples::along(&[2], array![[f32::NAN]].view()).is_err(),
        samples.apply(&zeros(5), &mut zeros(1), scratch).is_err(),
        samples.adjoint(&zeros(2), &mut zeros(6), scratch).is_err(),
        samples.normal(&[]).is_err(),
        samples.normal(&[f32::INFINITY]).is_err(),
        samples.normal(&[1.0]).unwrap().apply(&mut zeros(7), scratch).is_err(),
        complex().centred_fourier(0).is_err(),
        complex().centred_fourier(3).is_err(),
        complex().nufft(&Array2::zeros((0, 2))).is_err(),
        Map::<f32>::identity(&[4, 6]).unwrap().nufft(&point).is_err(),
    ];
    assert_eq!(refusals.iter().position(|is_refused| !is_refused), None);
}
