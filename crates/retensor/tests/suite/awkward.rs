//! Inputs that trouble other libraries. Each gets a right answer, or an error that names the cause.

use ndarray::{ArrayD, Axis, s};
use retensor::sensing::Problem;
use retensor::*;

use crate::{completed, cp, error_in_gaps, gappy, tucker};

fn assert_recovered(truth: &ArrayD<f64>, share: f64, options: &Options) {
    let data = gappy(truth, share);
    let error = error_in_gaps(&completed(&data, options).model, &data, truth);
    assert!(error < 1e-6, "{:?} with {options:?}: {error}", truth.shape());
}

#[test]
fn one_nan_in_a_decomposition_is_named() {
    let mut tensor = cp(&[5, 6, 7], 2);
    tensor[[1, 2, 3]] = f64::NAN;
    for kind in ModelKind::ALL {
        for options in [Options::new(), Options::new().rank(2)] {
            let refusal = decompose(&tensor, &options.model(*kind)).unwrap_err().to_string();
            assert!(
                refusal.contains("NaN at index [1, 2, 3]") && refusal.contains("completion"),
                "{kind}: {refusal}"
            );
        }
    }
}

#[test]
fn true_zeros_count_as_observed() {
    let (weights, factors) = tensor_core::random::cp(&[20; 3], 2, 0).unwrap().into_parts();
    let sparse = tensor_core::Cp::new(
        weights,
        factors.iter().map(|factor| factor.mapv(|value| value.max(0.0))).collect(),
    )
    .unwrap()
    .to_dense()
    .unwrap();
    assert!(2 * sparse.iter().filter(|&&value| value == 0.0).count() > sparse.len());
    assert_recovered(&sparse, 0.6, &Options::new());
}

#[test]
fn constant_and_zero_tensors() {
    for value in [0.0, -7.5] {
        let tensor = ArrayD::from_elem(vec![8, 9, 7], value);
        for &kind in ModelKind::ALL {
            for options in [Options::new().model(kind), Options::new().model(kind).rank(2)] {
                assert_recovered(&tensor, 0.7, &options);
                assert!(
                    tensor_core::metrics::relative_error(
                        &decompose(&tensor, &options).unwrap().model.to_dense().unwrap(),
                        &tensor
                    )
                    .unwrap()
                        < 1e-6
                );
            }
        }
        assert!(completed(&gappy(&tensor, 0.7), &Options::new()).warnings.is_empty());
    }
}

#[test]
fn impossible_ranks_are_named() {
    let tensor = cp(&[5, 6, 7], 2);
    for (kind, rank, cause) in [
        (ModelKind::Tucker, "6,2,3", "between 1 and its size, 5"),
        (ModelKind::Tucker, "1,2,3", "product of the other ranks, 2"),
        (ModelKind::Tucker, "2,2", "give 3 ranks"),
        (ModelKind::Tucker, "3x2", "one rank for each mode"),
        (ModelKind::Cp, "0", "at least one term"),
        (ModelKind::Cp, "2,2,2", "a single rank"),
        (ModelKind::Tubal, "6", "between 1 and 5"),
        (ModelKind::Ll1, "2x6", "between 1 and 5"),
    ] {
        let options = Options::new().model(kind).rank(rank.parse::<Rank>().unwrap());
        for refusal in [
            decompose(&tensor, &options).unwrap_err(),
            complete(&Problem::from_dense(&tensor).unwrap(), &options).unwrap_err(),
        ] {
            assert!(refusal.to_string().contains(cause), "{kind} {rank}: {refusal}");
        }
    }
}

#[test]
fn unequal_modes_matrices_and_modes_of_size_one() {
    for (shape, ranks) in [
        (vec![600, 6, 5], vec![2, 2, 2]),
        (vec![3, 30, 400], vec![2, 3, 3]),
        (vec![40, 30], vec![2, 2]),
        (vec![1, 30, 35], vec![1, 2, 2]),
        (vec![30, 1, 35, 1], vec![2, 1, 2, 1]),
    ] {
        let truth = tucker(&shape, &ranks);
        assert_recovered(&truth, 0.7, &Options::new());
        assert_eq!(decompose(&truth, &Options::new()).unwrap().model.ranks(), ranks);
    }
}

#[test]
fn a_handful_of_entries_gives_a_finite_answer() {
    for shape in [vec![1, 1], vec![2, 2], vec![3, 2, 2], vec![1, 40], vec![4, 4, 3]] {
        for &kind in &ModelKind::ALL[..if shape.len() == 3 { 5 } else { 3 }] {
            let mut data = cp(&shape, 1);
            data.iter_mut().skip(2).step_by(5).for_each(|value| *value = f64::NAN);
            assert!(
                completed(&data, &Options::new().model(kind))
                    .model
                    .to_dense()
                    .unwrap()
                    .iter()
                    .all(|value| value.is_finite()),
                "{shape:?} {kind}"
            );
        }
    }
}

#[test]
fn missing_slices_are_named_and_filled() {
    let (_, mut factors) = tensor_core::random::cp(&[15, 16, 30], 2, 0).unwrap().into_parts();
    factors[2]
        .indexed_iter_mut()
        .for_each(|((row, term), value)| *value = 1.0 + (row * (term + 1)) as f64 - 20.0 * term as f64);
    let truth = tensor_core::Cp::from_factors(factors).unwrap().to_dense().unwrap();
    let mut data = gappy(&truth, 0.7);
    data.slice_mut(s![.., .., 11..13]).fill(f64::NAN);
    data.index_axis_mut(Axis(0), 4).fill(f64::NAN);
    let outcome = completed(&data, &Options::new());
    let messages: Vec<String> = outcome.warnings.iter().map(Warning::to_string).collect();
    assert!(
        messages.iter().any(|text| text.contains("slices 4 of mode 0") && text.contains("mean of the other")),
        "{messages:?}"
    );
    assert!(
        messages
            .iter()
            .any(|text| text.contains("slices 11, 12 of mode 2") && text.contains("interpolating")),
        "{messages:?}"
    );
    let filled = outcome.model.to_dense().unwrap();
    assert!(
        tensor_core::metrics::relative_error(
            &filled.slice(s![5.., .., 11..13]),
            &truth.slice(s![5.., .., 11..13])
        )
        .unwrap()
            < 1e-6
    );
    assert!(
        complete(&Problem::from_dense(&data).unwrap(), &Options::new().model(ModelKind::Tubal))
            .unwrap_err()
            .to_string()
            .contains("cannot fill")
    );
}

#[test]
fn values_near_the_limits_of_f32() {
    let tensor = cp(&[12, 13, 14], 2);
    let peak = tensor.fold(0.0_f64, |peak, value| peak.max(value.abs()));
    for limit in [f32::MAX, f32::MIN_POSITIVE] {
        let truth = &tensor * (f64::from(limit) / peak);
        for options in [Options::new(), Options::new().rank(2)] {
            assert_recovered(&truth, 0.5, &options);
            assert!(decompose(&truth, &options).unwrap().residual < 1e-9);
        }
    }
}

#[test]
fn a_large_offset_does_not_hide_the_rest() {
    let signal = cp(&[18, 17, 16], 3);
    for offset in [1e3, 1e8] {
        for (noise, allowed) in [(0.0, 1e-4), (0.1, 0.1)] {
            let data = gappy(&(crate::noisy(&signal, noise) + offset), 0.4);
            let found = completed(&data, &Options::new()).model.to_dense().unwrap() - offset;
            let error = tensor_core::metrics::relative_error(&found, &signal).unwrap();
            assert!(error < allowed, "offset {offset}, noise {noise}: {error}");
        }
    }
}

#[test]
fn gaps_that_are_taken_for_data_are_pointed_out() {
    let said = |values: [f64; 4]| {
        let problem =
            sensing::Problem::from_dense(&ndarray::Array2::from_shape_vec((2, 2), values.to_vec()).unwrap());
        doubts(&problem.unwrap()).unwrap().iter().map(Warning::to_string).collect::<String>()
    };
    assert!(said([27.0, 0.0, 30.0, 28.0]).contains("nothing to fill; 0.0 may mark"));
    assert!(said([27.0, -5.0, 0.0, 28.0]).ends_with("nothing to fill"));
    assert!(said([27.0, -200.0, -4.0, f64::NAN]).starts_with("-200.0 lies far"));
    assert!(said([255.0, 255.0, 255.0, f64::NAN]).contains("every observed entry is 255"));
    assert_eq!(said([-190.0, -200.0, 0.0, f64::NAN]) + &said([0.0, 5.0, 9.0, f64::NAN]), "");
}
