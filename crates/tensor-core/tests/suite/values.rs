//! Known answers, large inputs, and refusals.

use tensor_core::ndarray::{Array3, IxDyn, array};
use tensor_core::random::Stream;
use tensor_core::*;

use crate::inputs::close;

#[test]
fn metrics_have_the_values_worked_out_by_hand() {
    let (truth, estimate) = (array![3.0, 4.0], array![3.0, 5.0]);
    assert!((metrics::relative_error(&estimate, &truth).unwrap() - 0.2).abs() < 1e-15);
    assert!((metrics::rmse(&estimate, &truth).unwrap() - 0.5_f64.sqrt()).abs() < 1e-15);
    assert!((metrics::psnr(&estimate, &truth).unwrap() - 10.0 * 32_f64.log10()).abs() < 1e-12);
    assert!((metrics::relative_error(&(estimate * 1e-200), &(truth * 1e-200)).unwrap() - 0.2).abs() < 1e-15);
}

#[test]
fn split_products_are_right_and_the_same_on_any_number_of_threads() {
    let mut stream = Stream::new(1, "test");
    let tensor = stream.gaussian(IxDyn(&[90, 101, 110]));
    for mode in 0..3 {
        let matrix = stream.gaussian((7, tensor.shape()[mode]));
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                let product = mode_dot(&tensor, &matrix, mode).unwrap();
                (
                    mode_inner(&tensor, &tensor, mode).unwrap(),
                    mode_inner(&tensor, &product, mode).unwrap(),
                    product,
                )
            })
        };
        let (gram, inner, product) = on(1);
        let unfolding = unfold(&tensor, mode).unwrap();
        assert!(close(&unfold(&product, mode).unwrap(), &matrix.dot(&unfolding)));
        assert!(close(&gram, &unfolding.dot(&unfolding.t())) && close(&inner, &gram.dot(&matrix.t())));
        assert_eq!(on(3), (gram, inner, product));
    }
}

#[test]
fn hosvd_resolves_components_that_a_gram_matrix_would_lose() {
    let (_, factors) = random::tucker(&[9, 8, 7], &[3, 3, 3], 0).unwrap().into_parts();
    let tensor = Cp::new(array![1.0, 1e-5, 1e-10], factors).unwrap().to_dense().unwrap();
    for scale in [1e-170, 1.0, 1e170] {
        let scaled = &tensor * scale;
        assert!(
            metrics::relative_error(&st_hosvd(&scaled, &[3, 3, 3]).unwrap().to_dense().unwrap(), &scaled)
                .unwrap()
                < 1e-14
        );
    }
}

#[test]
fn random_tubal_tensors_have_the_rank_and_condition_asked_for() {
    for tube in [5, 6] {
        let model = random::tubal([8, 9, tube], 3, 4.0, 0).unwrap();
        let tensor = tproduct::tprod(model.left(), model.right()).unwrap();
        assert_eq!(tproduct::tubal_rank(&tensor, 1e-10).unwrap(), 3);
        assert!((tproduct::condition_number(&tensor, 1e-10).unwrap() - 4.0).abs() < 1e-10);
    }
}

#[test]
fn subsets_are_distinct_and_uniform() {
    let mut stream = Stream::new(0, "test");
    for count in [3, 60] {
        let mut hits = [0; 100];
        for _ in 0..30_000 / count {
            let subset = stream.subset(100, count);
            assert!(subset.len() == count && subset.is_sorted_by(|a, b| a < b));
            subset.into_iter().for_each(|index| hits[index] += 1);
        }
        assert!(hits.iter().all(|hits| (225..375).contains(hits)), "{hits:?}");
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let mut tensor = Array3::ones((3, 4, 5));
    let message = |error: Error| error.to_string();
    assert!(
        message(hosvd(&tensor, &[2, 5, 2]).unwrap_err()).contains("mode 1 must be between 1 and its size, 4")
    );
    assert!(message(hosvd(&tensor, &[2, 2]).unwrap_err()).contains("give 3 ranks"));
    assert!(
        message(TuckerRank::new(&[1, 2, 3]).check(tensor.shape()).unwrap_err())
            .contains("product of the other ranks, 2")
    );
    assert!(matches!(unfold(&tensor, 3), Err(Error::InvalidArgument { .. })));
    assert!(matches!(tproduct::tinverse(&Array3::ones((2, 2, 3))), Err(Error::Singular { .. })));
    tensor[(1, 2, 3)] = f64::INFINITY;
    assert!(message(st_hosvd(&tensor, &[2, 2, 2]).unwrap_err()).contains("inf at index [1, 2, 3]"));
    let huge = random::cp(&[100_000; 3], 1, 0).unwrap();
    assert!(message(huge.to_dense().unwrap_err()).contains("needs 8000000.0 GB"));
}

#[test]
fn spectral_metrics_have_the_values_worked_out_by_hand() {
    let truth = array![[1.0, 0.0], [2.0, 2.0], [3.0, 1.0]];
    let estimate = array![[1.0, 1.0], [5.0, 5.0], [9.0, 3.0]];
    assert!(
        (metrics::spectral_angle(&estimate, &truth).unwrap() - std::f64::consts::FRAC_PI_4 / 3.0).abs()
            < 1e-15
    );
    assert!((metrics::cross_correlation(&estimate, &truth).unwrap() - 1.0).abs() < 1e-15);
    assert!(
        (metrics::cross_correlation(&array![[1.0], [3.0], [2.0]], &array![[1.0], [2.0], [3.0]]).unwrap()
            - 0.5)
            .abs()
            < 1e-15
    );
}

#[test]
fn matching_finds_the_best_of_all_pairings() {
    for seed in 0..50 {
        let mut stream = Stream::new(seed, "test");
        let (estimate, truth) = (stream.gaussian((3, 4)), stream.gaussian((3, 3)));
        let angle = |term: usize, partner: usize| {
            let (a, b) = (truth.column(term), estimate.column(partner));
            (a.dot(&b).abs() / (a.dot(&a) * b.dot(&b)).sqrt()).acos()
        };
        let pairings = (0..64)
            .map(|code| [code % 4, code / 4 % 4, code / 16])
            .filter(|[a, b, c]| a != b && b != c && a != c);
        let best = pairings
            .map(|[a, b, c]| (angle(0, a) + angle(1, b) + angle(2, c)) / 3.0)
            .fold(f64::INFINITY, f64::min);
        assert!((metrics::match_columns(&estimate, &truth).unwrap().mean_angle() - best).abs() < 1e-10);
    }
}

/// The expected values are those of scikit-image 0.26 and piq 0.8 on the same images.
#[test]
fn image_metrics_match_independent_implementations() {
    for (shape, expected_ssim, expected_fsim) in [
        ((36, 44), 0.875863037579, 0.910622306),
        ((37, 51), 0.877955708708, 0.911449158),
        ((400, 410), 0.947065645013, 0.990180895),
    ] {
        let truth = ndarray::Array2::from_shape_fn(shape, |(i, j)| {
            120.0 + 60.0 * (0.3 * i as f64 + 0.002 * (j * j) as f64).sin() + f64::from(i > j) * 50.0
        });
        let estimate = ndarray::Array2::from_shape_fn(shape, |(i, j)| {
            0.9 * truth[(i, j)] + ((i * 7 + j * j * 13) % 31) as f64
        });
        assert!((metrics::ssim(&estimate, &truth, 255.0).unwrap() - expected_ssim).abs() < 1e-9);
        let found = metrics::fsim(&estimate, &truth, 255.0).unwrap();
        assert!((found - expected_fsim).abs() < 1e-6, "{shape:?}: {found}");
    }
}

#[test]
fn narrow_gram_matrices_match_the_plain_product() {
    for (rows, width) in [(1, 4), (300, 8), (77, 28), (1000, 104), (5, 7)] {
        let matrix = Stream::new(0, "test").gaussian((rows, width));
        assert!(close(&linalg::gram(&matrix), &matrix.t().dot(&matrix)));
    }
}

#[test]
fn thin_products_match_the_plain_product_in_every_layout() {
    let mut stream = Stream::new(0, "test");
    for _ in 0..600 {
        let [rows, inner, columns] = [12, 120, 45].map(|limit| 1 + stream.index(limit));
        let [mut out, left, right] =
            [(rows, columns), (rows, inner), (inner, columns)].map(|(rows, columns)| match stream.index(3) {
                0 => stream.gaussian((columns, rows)).reversed_axes(),
                1 => stream.gaussian((rows, columns + 3)).slice_move(ndarray::s![..;-1, 3..]),
                _ => stream.gaussian((rows, columns)),
            });
        let expected = &out + left.dot(&right);
        linalg::add_product(&mut out, &left, &right).unwrap();
        assert!(close(&out, &expected));
        linalg::set_product(&mut out.view_mut().reversed_axes(), &right.t(), &left.t()).unwrap();
        assert!(close(&out, &left.dot(&right)));
    }
}

#[test]
fn sequential_truncation_of_long_modes_is_as_good_as_the_exact_one() {
    let clean = random::tucker(&[200, 180, 12], &[4, 5, 3], 0).unwrap().to_dense().unwrap();
    for noise in [0.0, 1e-9, 1e-4, 1e-2, 1.0] {
        let tensor = &clean + noise * Stream::new(0, "noise").gaussian(clean.raw_dim());
        let [fast, exact] = [st_hosvd(&tensor, &[4, 5, 3]), hosvd(&tensor, &[4, 5, 3])]
            .map(|model| metrics::relative_error(&model.unwrap().to_dense().unwrap(), &tensor).unwrap());
        assert!(fast <= 1.0001 * exact + 1e-14, "{noise}: {fast} against {exact}");
    }
}

#[test]
fn incoherence_runs_from_one_for_equal_slices_to_the_root_of_their_number() {
    let with_slices = |count| {
        Array3::from_shape_fn((3, 16, 5), |(i, j, k)| if j < count && k == 0 { 1.0 + i as f64 } else { 0.0 })
    };
    for (count, expected) in [(16, 1.0), (4, 2.0), (1, 4.0), (0, 0.0)] {
        assert!((tproduct::incoherence(&with_slices(count), 1e-9).unwrap() - expected).abs() < 1e-12);
    }
}
