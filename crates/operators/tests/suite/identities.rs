//! Every stage against its dense matrix, written from the definition.

use std::f64::consts::TAU;

use operators::ndarray::{Array, Array1, Array2, ArrayD, Dimension, IxDyn, indices};
use operators::tensor_core::linalg::svd;
use operators::tensor_core::random::Stream;
use operators::{Complex32, Complex64, ConjugateGradients, Map};
use proptest::prelude::*;

pub fn draw(shape: &[usize], seed: u64) -> ArrayD<Complex64> {
    let mut stream = Stream::new(seed, "values");
    let [re, im] = [(); 2].map(|()| stream.gaussian(IxDyn(shape)).mapv(Complex64::from));
    re + im * Complex64::I
}

fn gap<D: Dimension>(found: &Array<Complex64, D>, expected: &Array<Complex64, D>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    (found - expected).iter().map(|value| value.norm()).fold(0.0, f64::max)
}

/// `entry` gives the matrix at an index of the output and one of the input.
fn check(map: Map<'_, Complex64>, output: &[usize], entry: impl Fn(&[usize], &[usize]) -> Complex64) {
    assert_eq!(map.output_shape(), output);
    let [rows, columns] =
        [output, map.input_shape()].map(|shape| indices(shape).into_iter().collect::<Vec<_>>());
    let matrix = Array2::from_shape_fn((rows.len(), columns.len()), |(row, column)| {
        entry(rows[row].slice(), columns[column].slice())
    });
    let (x, y) = (draw(map.input_shape(), 1), draw(output, 2));
    let (forward, back) = (matrix.dot(&x.flatten()), matrix.t().mapv(|value| value.conj()).dot(&y.flatten()));
    assert!(gap(&map.apply(&x).unwrap().into_flat(), &forward) < 1e-8);
    assert!(gap(&map.adjoint(&y).unwrap().into_flat(), &back) < 1e-8);
    map.check_adjoint(0).unwrap();
    let single = map
        .cast::<Complex32>()
        .unwrap()
        .apply(&x.mapv(|value| Complex32::new(value.re as f32, value.im as f32)))
        .unwrap();
    assert!(
        gap(&single.mapv(|value| Complex64::new(value.re.into(), value.im.into())).into_flat(), &forward)
            < 1e-3
    );
}

fn start(shape: &[usize]) -> Map<'static, Complex64> {
    Map::identity(shape).unwrap()
}

fn when(holds: bool) -> Complex64 {
    f64::from(holds).into()
}

fn with(index: &[usize], mode: usize, place: usize) -> Vec<usize> {
    [&index[..mode], &[place], &index[mode + 1..]].concat()
}

fn without(index: &[usize], mode: usize) -> Vec<usize> {
    [&index[..mode], &index[mode + 1..]].concat()
}

fn shapes() -> impl Strategy<Value = (Vec<usize>, usize)> {
    prop::collection::vec(1..6_usize, 2..4).prop_flat_map(|shape| (Just(shape.clone()), 0..shape.len()))
}

proptest! {
    #[test]
    fn weights((shape, mode) in shapes()) {
        let weights = draw(&with(&shape, mode, 1), 0);
        check(start(&shape).multiply(&weights).unwrap(), &shape, |to, from| when(to == from) * weights[&with(to, mode, 0)[..]]);
        let leading = draw(&shape[..1], 0);
        check(start(&shape).multiply(&leading).unwrap(), &shape, |to, from| when(to == from) * leading[to[0]]);
    }

    #[test]
    fn moves((shape, mode) in shapes(), offset in -7..7_isize, picks in prop::collection::vec(0..30_usize, 1..7)) {
        check(start(&shape).sum(mode).unwrap(), &without(&shape, mode), |to, from| when(to == without(from, mode)));
        let moved = |from: &[usize]| with(from, mode, (from[mode] as isize + offset).rem_euclid(shape[mode] as isize) as usize);
        check(start(&shape).shift(mode, offset).unwrap(), &shape, |to, from| when(to == moved(from)));
        let modes: Vec<usize> = (0..mode).chain((mode..shape.len()).rev()).collect();
        let permuted = |index: &[usize]| modes.iter().map(|&mode| index[mode]).collect::<Vec<_>>();
        check(start(&shape).permute(&modes).unwrap(), &permuted(&shape), |to, from| when(to == permuted(from)));
        let picks: Vec<usize> = picks.iter().map(|pick| pick % shape[mode]).collect();
        check(start(&shape).select(mode, &picks).unwrap(), &with(&shape, mode, picks.len()), |to, from| when(from == with(to, mode, picks[to[mode]])));
    }

    #[test]
    fn shears(sizes in [1..5_usize, 1..5_usize, 1..7_usize], along in 0..2_usize, quarters in -12..13) {
        let (shift, last) = (f64::from(quarters) / 4.0, (sizes[2] - 1) as f64);
        let output = with(&sizes[..2], along, sizes[along] + (last * shift.abs()).ceil() as usize);
        check(start(&sizes).sum_sheared(2, along, shift).unwrap(), &output, |to, from| {
            let lands = from[along] as f64 + from[2] as f64 * shift - (last * shift).min(0.0);
            when(to[1 - along] == from[1 - along]) * (1.0 - (to[along] as f64 - lands).abs()).max(0.0)
        });
    }

    #[test]
    fn blocks((shape, _) in shapes(), rows in 1..4_usize, columns in 1..4_usize) {
        let across = shape[1].div_ceil(columns);
        let output = [&[shape[0].div_ceil(rows) * across, rows * columns], &shape[2..]].concat();
        check(start(&shape).blocks([rows, columns]).unwrap(), &output, |to, from| {
            when(from[..2] == [to[0] / across * rows + to[1] / columns, to[0] % across * columns + to[1] % columns] && from[2..] == to[2..])
        });
    }

    #[test]
    fn fibres((shape, mode) in shapes(), level in 0..4_u32) {
        let along = |to: &[usize], from: &[usize]| when(without(to, mode) == without(from, mode));
        let (size, matrix) = (shape[mode] as f64, draw(&[3, shape[mode]], 0).into_dimensionality().unwrap());
        check(start(&shape).mode_product(mode, &matrix).unwrap(), &with(&shape, mode, 3), |to, from| along(to, from) * matrix[(to[mode], from[mode])]);
        check(start(&shape).fourier(mode).unwrap(), &shape, |to, from| {
            along(to, from) * Complex64::from_polar(size.sqrt().recip(), -TAU * (to[mode] * from[mode]) as f64 / size)
        });
        let shape = with(&shape, mode, 1 << level);
        check(start(&shape).hadamard(mode).unwrap(), &shape, |to, from| along(to, from) * (-1.0_f64).powi((to[mode] & from[mode]).count_ones() as i32));
    }

    #[test]
    fn convolution((shape, mode) in shapes(), sides in [1..8_usize, 1..5_usize, 1..4_usize]) {
        let kernel = draw(&sides[..=mode], 0);
        check(start(&shape).convolve(&kernel).unwrap(), &shape, |to, from| {
            let tap: Vec<usize> = (0..=mode).map(|axis| (to[axis] + (sides[axis] - 1) / 2).wrapping_sub(from[axis])).collect();
            when(to[mode + 1..] == from[mode + 1..]) * kernel.get(&tap[..]).copied().unwrap_or_default()
        });
    }

    #[test]
    fn sparse_matrices_and_stacks(places in prop::collection::vec((0..4_usize, 0..6_usize), 0..30)) {
        let entries: Vec<_> = places.iter().zip(draw(&[30], 0)).map(|(&(row, column), value)| (row, column, value)).collect();
        let entry = |row: usize, from: &[usize]| entries.iter().filter(|own| (own.0, own.1) == (row, 3 * from[0] + from[1])).map(|own| own.2).sum();
        let sparse = start(&[2, 3]).sparse(4, entries.clone()).unwrap();
        let stack = Map::stack(&[sparse.clone(), start(&[2, 3]).sum(1).unwrap()]).unwrap();
        check(sparse, &[4], |to, from| entry(to[0], from));
        check(stack, &[6], |to, from| if to[0] < 4 { entry(to[0], from) } else { when(to[0] - 4 == from[0]) });
    }
}

#[test]
fn stages_that_run_as_one_give_what_they_give_in_turn() {
    let (shape, matrix) = ([70, 90, 7], draw(&[9, 7], 0).into_dimensionality().unwrap());
    let mix = start(&shape).mode_product(2, &matrix).unwrap();
    let mask = start(&[70, 90, 9]).multiply(&draw(&[70, 90], 1)).unwrap();
    let prism = start(&[70, 90, 9]).sum_sheared(2, 1, 2.0).unwrap();
    let (whole, x, y) =
        (mix.clone().then(&mask).unwrap().then(&prism).unwrap(), draw(&shape, 2), draw(&[70, 106], 3));
    assert!(
        gap(&whole.apply(&x).unwrap(), &prism.apply(&mask.apply(&mix.apply(&x).unwrap()).unwrap()).unwrap())
            < 1e-10
    );
    assert!(
        gap(
            &whole.adjoint(&y).unwrap(),
            &mix.adjoint(&mask.adjoint(&prism.adjoint(&y).unwrap()).unwrap()).unwrap()
        ) < 1e-10
    );
    let last = (0..7).map(|band| matrix[(0, band)] * x[[69, 0, band]]).sum::<Complex64>()
        * draw(&[70, 90], 1)[[69, 0]];
    assert!((whole.apply(&x).unwrap()[[69, 0]] - last).norm() < 1e-10);
}

#[test]
fn a_real_function_acts_on_both_parts_of_complex_values() {
    let doubling = Map::<f64>::from_fn(&[3], &[3], |x| Ok(2.0 * &x), |y| Ok(2.0 * &y)).unwrap();
    check(doubling.cast().unwrap(), &[3], |to, from| 2.0 * when(to == from));
    assert!(start(&[3]).cast::<f64>().is_err());
}

#[test]
fn a_wrong_adjoint_is_refused_with_the_size_of_the_mismatch() {
    let wrong = Map::<f64>::from_fn(&[30], &[30], |x| Ok(2.0 * &x), |y| Ok(2.1 * &y)).unwrap();
    assert!(wrong.check_adjoint(0).unwrap_err().to_string().contains("off by a relative"));
    let misshapen = Map::<f64>::from_fn(&[3], &[2], |x| Ok(x.to_owned()), |y| Ok(y.to_owned())).unwrap();
    assert!(misshapen.check_adjoint(0).unwrap_err().to_string().contains("[3], but [2]"));
}

#[test]
fn bad_stages_are_refused() {
    let real = || Map::<f64>::identity(&[4, 6]).unwrap();
    let refusals = [
        real().sum(2),
        real().permute(&[0, 0]),
        real().hadamard(1),
        real().fourier(0),
        real().select(0, &[4]),
        real().select(0, &[]),
        real().reshape(&[5, 5]),
        real().blocks([0, 2]),
        real().sum_sheared(1, 0, 1e300),
        real().sparse(2, [(2, 0, 1.0)]),
        real().sparse(2, [(1, 0, f64::NAN)]),
        real().multiply(&Array1::ones(6)),
        real().multiply(&Array1::from_elem(4, f64::INFINITY)),
        real().mode_product(0, &Array2::ones((2, 6))),
        real().convolve(&ArrayD::ones(vec![1; 3])),
        real().then(&Map::identity(&[6, 4]).unwrap()),
    ];
    assert_eq!(refusals.iter().position(Result::is_ok), None);
}

#[test]
fn the_norm_is_the_largest_singular_value() {
    let matrix = Stream::new(0, "matrix").uniform((5, 8));
    let norm = Map::identity(&[8]).unwrap().mode_product(0, &matrix).unwrap().norm().unwrap();
    assert!((norm / svd(&matrix).unwrap().values[0] - 1.0).abs() < 1e-9);
}

#[test]
fn conjugate_gradients_solve_a_hermitian_system() {
    let map = start(&[6]).mode_product(0, &draw(&[9, 6], 0).into_dimensionality().unwrap()).unwrap();
    let (truth, normal) = (draw(&[6], 1).into_flat(), |x: &[Complex64]| {
        Ok(map.normal(&Array1::from(x.to_vec()))?.into_flat().to_vec())
    });
    let right_side = normal(&truth.to_vec()).unwrap();
    let solution = ConjugateGradients::new(8, 1e-13).solve(right_side, normal, <[_]>::to_vec).unwrap();
    assert!(gap(&solution.into(), &truth) < 1e-9);
}
