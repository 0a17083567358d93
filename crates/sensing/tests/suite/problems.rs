use ndarray::{Array2, ArrayD, Axis, IxDyn, array};
use sensing::*;
use tensor_core::linalg::norm;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};
use tensor_core::{Factored, st_hosvd};

#[test]
fn masks_nans_and_shuffled_coordinates_give_the_same_problem() {
    let mut stream = Stream::new(0, "test");
    let tensor = stream.gaussian((4, 1, 5, 3)).mapv(|value| if value < 0.3 { f64::NAN } else { value });
    let problem = Problem::from_dense(&tensor).unwrap();
    let coordinates = problem.operator().coordinates();
    let expected: Vec<_> = tensor.indexed_iter().filter(|(_, value)| !value.is_nan()).collect();
    assert_eq!(problem.measurement_count(), expected.len());
    for (entry, ((a, b, c, d), value)) in expected.into_iter().enumerate() {
        assert_eq!(
            (coordinates.row(entry).to_vec(), problem.measurements()[entry]),
            (vec![a, b, c, d], *value)
        );
    }
    assert_eq!(Entries::from_mask(&tensor.mapv(|value| !value.is_nan())).unwrap().coordinates(), coordinates);
    let mut order: Vec<usize> = (0..coordinates.nrows()).collect();
    stream.shuffle(&mut order);
    let shuffled = Problem::from_coordinates(
        tensor.shape(),
        &coordinates.select(Axis(0), &order),
        &problem.measurements().select(Axis(0), &order),
    )
    .unwrap();
    assert_eq!(
        (shuffled.operator().coordinates(), shuffled.measurements()),
        (coordinates, problem.measurements())
    );
}

#[test]
fn large_samples_match_the_dense_route_on_any_number_of_threads() {
    for (shape, ranks) in [
        (vec![50, 60, 70], vec![3, 5, 9]),
        (vec![1, 9, 300, 80], vec![1, 2, 3, 2]),
        (vec![500, 400], vec![5, 5]),
    ] {
        let truth = Stream::new(0, "test").gaussian(IxDyn(&shape));
        let problem = Problem::measure(Entries::random(&shape, 150_000, 0).unwrap(), &truth).unwrap();
        let model = random::tucker(&shape, &ranks, 0).unwrap();
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                (
                    problem.misfit_tucker(&model).unwrap().gradient,
                    problem.operator().apply_tucker(&model).unwrap(),
                    problem.spectral_start(&ranks, 0).unwrap(),
                )
            })
        };
        let (gradient, values, start) = on(1);
        let dense = model.to_dense().unwrap();
        let expected = model.pull_back(&problem.misfit(&dense).unwrap().gradient).unwrap();
        assert!(
            relative_error(&gradient.to_dense().unwrap(), &expected.to_dense().unwrap()).unwrap() < 1e-12
        );
        assert!(relative_error(&values, &problem.operator().apply(&dense).unwrap()).unwrap() < 1e-12);
        assert_eq!(on(3), (gradient, values, start));
    }
}

#[test]
fn sampling_works_on_a_tensor_too_large_to_form() {
    let shape = [20_000, 30_000, 40_000];
    let (entries, model) =
        (Entries::random(&shape, 1000, 0).unwrap(), random::tucker(&shape, &[2, 3, 2], 0).unwrap());
    let values = entries.apply_tucker(&model).unwrap();
    assert!(relative_error(&values, &model.values_at(&entries.coordinates()).unwrap()).unwrap() < 1e-12);
    assert!(matches!(entries.adjoint(&values), Err(Error::OutOfMemory { .. })));
    assert_eq!(Problem::new(entries, values).unwrap().spectral_start(&[2, 3, 2], 0).unwrap().shape(), shape);
}

#[test]
fn the_sparse_start_beats_the_hosvd_of_the_zero_filled_tensor() {
    let truth = random::tucker(&[60; 3], &[3; 3], 0).unwrap().to_dense().unwrap();
    let problem = Problem::measure(Entries::random(&[60; 3], 5000, 0).unwrap(), &truth).unwrap();
    let error = |tensor: ArrayD<f64>| relative_error(&tensor, &truth).unwrap();
    let plain = st_hosvd(&(problem.back_projection().unwrap() / problem.gain().unwrap()), &[3; 3]).unwrap();
    assert!(
        error(problem.spectral_start(&[3; 3], 0).unwrap().to_dense().unwrap())
            < 0.8 * error(plain.to_dense().unwrap())
    );
}

#[test]
fn the_start_does_not_depend_on_the_scale_of_the_operator() {
    let truth = random::tucker(&[6, 7, 8], &[2; 3], 0).unwrap().to_dense().unwrap();
    let matrix = Stream::new(0, "test").gaussian((3000, truth.len()));
    let start = |scale: f64| {
        Problem::measure(Dense::new(&matrix * scale, truth.shape()).unwrap(), &truth)
            .unwrap()
            .spectral_start(&[2; 3], 0)
            .unwrap()
            .to_dense()
            .unwrap()
    };
    assert!(relative_error(&start(1.0), &truth).unwrap() < 0.25);
    assert!(relative_error(&start(1e-9), &start(1e9)).unwrap() < 1e-10);
}

#[test]
fn fourier_measurements_are_dft_coefficients_of_the_flipped_tensor() {
    let operator = Fourier::random(&[3, 4], 12, 0).unwrap();
    let mut unit = ArrayD::zeros(IxDyn(&[3, 4]));
    unit[[1, 3]] = 1.0;
    let measured = operator.apply(&unit).unwrap();
    for frequency in 0..12 {
        let angle =
            -std::f64::consts::TAU * ((frequency / 4) as f64 / 3.0 + (frequency % 4) as f64 * 3.0 / 4.0);
        assert!((measured[2 * frequency] - measured[0] * angle.cos()).abs() < 1e-14);
        assert!((measured[2 * frequency + 1] - measured[0] * angle.sin()).abs() < 1e-14);
    }
    assert!((norm(&measured) - 1.0).abs() < 1e-14);
}

#[test]
fn bad_input_is_refused_by_name() {
    let message = |result: Result<Problem<Entries>>| result.unwrap_err().to_string();
    assert!(
        message(Problem::from_dense(&array![[f64::NAN, 1.0], [f64::NEG_INFINITY, 2.0]]))
            .contains("-inf at index [1, 0]")
    );
    assert!(message(Problem::from_dense(&Array2::from_elem((2, 2), f64::NAN))).contains("no observed entry"));
    assert!(message(Problem::from_dense(&array![1.0, 2.0])).contains("two or more modes"));
    assert!(
        message(Problem::from_coordinates(&[2, 2], &array![[1, 0], [0, 0], [1, 0]], &array![1.0, 2.0, 3.0]))
            .contains("rows 0 and 2")
    );
    assert!(message(Problem::from_coordinates(&[2, 2], &array![[1, 2]], &array![1.0])).contains("[1, 2]"));
    assert!(
        message(Problem::new(Entries::random(&[2, 2], 3, 0).unwrap(), array![1.0])).contains("[3] is needed")
    );
    assert!(matches!(Dense::gaussian(&[1000; 3], 100_000, 0), Err(Error::OutOfMemory { .. })));
    assert!(
        Dense::new(array![[1.0, f64::NAN]], &[1, 2]).unwrap_err().to_string().contains("NaN at index [0, 1]")
    );
}

#[test]
fn slicewise_measurements_are_inner_products_with_the_given_matrices() {
    for tube in [1, 4, 5] {
        let mut stream = Stream::new(0, "test");
        let (matrices, tensor) = (stream.gaussian((3, 40, 2, tube)), stream.gaussian((2, 3, tube)));
        let problem = Problem::measure(Slicewise::new(&matrices).unwrap(), &tensor).unwrap();
        let expected = Array2::from_shape_fn((3, 40), |(i, j)| {
            (&matrices.slice(ndarray::s![i, j, .., ..]) * &tensor.index_axis(Axis(1), i)).sum()
        });
        assert!(relative_error(&problem.measurements_by_slice().unwrap(), &expected).unwrap() < 1e-14);
        let window = problem.window(7..19).unwrap();
        assert!(
            relative_error(&window.operator().apply(&tensor.into_dyn()).unwrap(), window.measurements())
                .unwrap()
                < 1e-14
        );
    }
}

#[test]
fn entries_that_span_many_tasks_keep_their_places() {
    let tensor = ndarray::Array3::from_shape_fn((70, 50, 40), |(i, j, k)| (2000 * i + 40 * j + k) as f64);
    let tensor = tensor.mapv(|offset| if offset % 7.0 < 3.0 { f64::NAN } else { offset });
    let expected: Vec<f64> = tensor.iter().copied().filter(|offset| !offset.is_nan()).collect();
    let (entries, values) = Entries::from_dense(&tensor).unwrap();
    let (places, backward) = (entries.coordinates(), values.slice(ndarray::s![..;-1]));
    let listed = Entries::from_coordinates(tensor.shape(), &places.slice(ndarray::s![..;-1, ..]), &backward);
    for (entries, values) in [listed.unwrap(), (entries, values.clone())] {
        assert_eq!(entries.map(|_, at| (2000 * at[0] + 40 * at[1] + at[2]) as f64), expected);
        assert_eq!(values.to_vec(), expected);
    }
}
