use ndarray::{Array1, Array2, ArrayD, ArrayRef1, ArrayRefD, Axis, array, s};
use sensing::*;
use tensor_core::linalg::{norm, svd};
use tensor_core::random::Stream;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Factored, Tucker, TuckerRank};

/// An operator whose adjoint and Tucker route are multiplied by these.
struct Faulty(Dense<'static>, f64, f64);

impl Operator for Faulty {
    fn shape(&self) -> &[usize] {
        self.0.shape()
    }
    fn measurement_count(&self) -> usize {
        self.0.measurement_count()
    }
    fn apply(&self, tensor: &ArrayRefD<f64>) -> Result<Array1<f64>> {
        self.0.apply(tensor)
    }
    fn adjoint(&self, measurements: &ArrayRef1<f64>) -> Result<ArrayD<f64>> {
        Ok(self.0.adjoint(measurements)? * self.1)
    }
    fn apply_tucker(&self, model: &Tucker) -> Result<Array1<f64>> {
        Ok(self.0.apply(&model.to_dense()?)? * self.2)
    }
}

#[test]
fn the_checker_passes_the_stock_operators_and_names_a_faulty_method() {
    let (shape, dense) = ([5, 4, 6], || Dense::gaussian(&[5, 4, 6], 50, 0).unwrap());
    check_operator(&dense(), 0).unwrap();
    check_operator(&Fourier::random(&[5, 1, 6, 2], 20, 0).unwrap(), 0).unwrap();
    check_operator(&Entries::random(&shape, 50, 0).unwrap(), 0).unwrap();
    check_operator(&Slicewise::gaussian(shape, 9, 0).unwrap(), 0).unwrap();
    for seed in 0..20 {
        check_operator(&Faulty(dense(), 1.0, 1.0), seed).unwrap();
        assert!(
            check_operator(&Faulty(dense(), 1.01, 1.0), seed)
                .unwrap_err()
                .to_string()
                .contains("`adjoint` is off")
        );
        assert!(
            check_operator(&Faulty(dense(), 1.0, 1.01), seed)
                .unwrap_err()
                .to_string()
                .contains("`apply_tucker`")
        );
    }
}

#[test]
fn the_isometry_bound_finds_known_extremes_and_never_passes_them() {
    // At full rank the extremes are the matrix's own.
    let matrix = Stream::new(0, "test").gaussian((60, 9)) * 1e-7;
    let (operator, values) = (Dense::new(matrix.view(), &[3, 3]).unwrap(), svd(&matrix).unwrap().values);
    let [greatest, least] = [values[0], values[8]].map(|value| value * value / operator.gain().unwrap());
    let [full, low] =
        [3, 1].map(|rank| IsometryBound::search(&operator, &TuckerRank::new(&[rank; 2]), 0).unwrap());
    assert!(
        (-1e-9..0.01).contains(&(greatest - full.greatest)) && (-1e-9..0.01).contains(&(full.least - least))
    );
    assert!(low.least > full.least && low.greatest < full.greatest);

    // A single entry has rank one, and is either seen in full or not at all.
    let entries = Entries::random(&[4, 4, 4], 16, 0).unwrap();
    let bound = IsometryBound::search(&entries, &TuckerRank::new(&[1; 3]), 0).unwrap();
    assert!(bound.least < 0.01 && (bound.constant_at_least() - 3.0).abs() < 0.01, "{bound:?}");
    let identity = Dense::new(Array2::eye(9), &[3, 3]).unwrap();
    assert!(
        IsometryBound::search(&identity, &TuckerRank::new(&[2, 2]), 0).unwrap().constant_at_least() < 1e-12
    );
}

#[test]
fn a_slicewise_operator_gives_its_matrices_back_and_refuses_a_foreign_basis() {
    let matrices = Stream::new(0, "test").gaussian((3, 7, 5, 4));
    let operator = Slicewise::new(&matrices).unwrap();
    assert!(
        norm(&(operator.window(2..6).unwrap().matrices(1).unwrap() - matrices.slice(s![1, 2..6, .., ..])))
            < 1e-13
    );
    assert!(operator.matrices(3).is_err());
    let problem = Problem::new(operator, Array1::ones(21)).unwrap();
    let basis = |rows| FourierSlices::new(&Stream::new(1, "test").gaussian((rows, 1, 4))).unwrap();
    assert!(problem.fit_slices(&basis(5)).is_ok() && problem.fit_slices(&basis(6)).is_err());
    assert!(problem.fit_slices_against(&basis(5), &problem.window(0..5).unwrap()).is_err());
}

#[test]
fn the_truncation_level_drops_the_measurements_above_it() {
    let matrices = Stream::new(0, "test").gaussian((1, 3, 2, 2));
    // The mean square is 7.
    let problem = Problem::new(Slicewise::new(&matrices).unwrap(), array![1.0, 2.0, -4.0]).unwrap();
    for (multiple, kept) in
        [(0.5, [1.0, 0.0, 0.0]), (2.0, [1.0, 2.0, 0.0]), (f64::INFINITY, [1.0, 2.0, -4.0])]
    {
        let expected = (0..3).fold(Array2::zeros((2, 2)), |sum: Array2<f64>, j| {
            sum + kept[j] * &matrices.slice(s![0, j, .., ..])
        });
        let found = problem.back_projection_truncated_at(multiple).unwrap().remove_axis(Axis(1));
        assert!(norm(&(found - expected)) < 1e-13);
    }
    assert!(problem.back_projection_truncated_at(f64::NAN).is_err());
}
