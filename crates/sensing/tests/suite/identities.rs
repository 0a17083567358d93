use ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD, Axis, IxDyn};
use proptest::prelude::*;
use sensing::*;
use tensor_core::linalg::{dot, norm};
use tensor_core::random::{self, Stream};
use tensor_core::{Cp, Factored, Tubal, Tucker};

/// Hides an operator's overrides, which leaves the trait's dense defaults.
struct Plain(Box<dyn Operator>);

impl Operator for Plain {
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
        self.0.adjoint(measurements)
    }
}

#[derive(Clone, Debug)]
struct Case {
    kind: usize,
    shape: Vec<usize>,
    seed: u64,
}

impl Case {
    fn build(&self) -> (Box<dyn Operator>, Stream) {
        let Self { kind, shape, seed } = self;
        let mut stream = Stream::new(*seed, "test");
        let count = 1 + stream.index(shape.iter().product());
        let operator: Box<dyn Operator> = match kind {
            0 => Box::new(Dense::gaussian(shape, count, *seed).unwrap()),
            1 => Box::new(Fourier::random(shape, count, *seed).unwrap()),
            2 => Box::new(Plain(Self { kind: 0, ..self.clone() }.build().0)),
            3 if shape.len() == 3 => {
                Box::new(Slicewise::gaussian([shape[0], shape[1], shape[2]], count, *seed).unwrap())
            }
            _ => Box::new(Entries::random(shape, count, *seed).unwrap()),
        };
        (operator, stream)
    }

    fn tucker(&self, seed: u64) -> Tucker {
        let mut stream = Stream::new(self.seed, "ranks");
        let ranks: Vec<usize> = self.shape.iter().map(|&size| 1 + stream.index(size)).collect();
        random::tucker(&self.shape, &ranks, seed).unwrap()
    }
}

fn case(orders: std::ops::Range<usize>) -> impl Strategy<Value = Case> {
    (0..6_usize, prop::collection::vec(1..6_usize, orders), any::<u64>())
        .prop_map(|(kind, shape, seed)| Case { kind, shape, seed })
}

fn close(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-6 * (1.0 + expected.abs())
}

/// Compares a misfit with the dense residual, and its slope with a central difference along `moved`.
fn check_misfit<M: Factored>(
    operator: &dyn Operator,
    y: &Array1<f64>,
    squared_residual: f64,
    slope: f64,
    moved: impl Fn(f64) -> M,
) -> bool {
    let loss = |step| norm(&(operator.apply(&moved(step).to_dense().unwrap()).unwrap() - y)).powi(2) / 2.0;
    close(squared_residual / 2.0, loss(0.0))
        && (slope - (loss(1e-5) - loss(-1e-5)) / 2e-5).abs() < 1e-6 * (1.0 + loss(0.0) + slope.abs())
}

fn factors_dot(left: &[ndarray::Array2<f64>], right: &[ndarray::Array2<f64>]) -> f64 {
    left.iter().zip(right).map(|(a, b)| dot(a, b).unwrap()).sum()
}

fn factors_moved(
    at: &[ndarray::Array2<f64>],
    step: f64,
    along: &[ndarray::Array2<f64>],
) -> Vec<ndarray::Array2<f64>> {
    at.iter().zip(along).map(|(at, along)| at + step * along).collect()
}

proptest! {
    #[test]
    fn adjoint_is_the_adjoint_for_operators_and_their_batches(case in case(2..5)) {
        let (whole, mut stream) = case.build();
        let reversed: Vec<usize> = case.shape.iter().rev().copied().collect();
        let x = stream.gaussian(IxDyn(&reversed)).reversed_axes();
        let rows = stream.subset(whole.measurement_count(), whole.measurement_count().div_ceil(2));
        let batch = whole.select(&rows)?;
        prop_assert!(norm(&(batch.apply(&x)? - whole.apply(&x)?.select(Axis(0), &rows))) < 1e-12);
        for operator in [&*whole, &*batch, &*batch.select(&[0])?] {
            let mut y = stream.gaussian(operator.measurement_count());
            y.invert_axis(Axis(0));
            prop_assert!(close(dot(&operator.apply(&x)?, &y)?, dot(&x, &operator.adjoint(&y)?)?));
            let residual = operator.apply(&x)? - &y;
            prop_assert!(norm(&(operator.misfit(&x, &y)?.gradient - operator.adjoint(&residual)?)) < 1e-10);
        }
    }

    #[test]
    fn tucker_gradient_matches_finite_differences(case in case(2..6)) {
        let (operator, mut stream) = case.build();
        let (at, along, y) = (case.tucker(1), case.tucker(2), stream.gaussian(operator.measurement_count()));
        let measured = operator.apply(&at.to_dense()?)?;
        prop_assert!(norm(&(operator.apply_tucker(&at)? - &measured)) < 1e-10);
        prop_assert!(close(operator.energy_tucker(&at)?, measured.dot(&measured)));
        let Misfit { squared_residual, gradient, .. } = operator.misfit_tucker(&at, &y)?;
        let slope = dot(gradient.core(), along.core())? + factors_dot(gradient.factors(), along.factors());
        let moved = |step| Tucker::new(at.core() + step * along.core(), factors_moved(at.factors(), step, along.factors())).unwrap();
        prop_assert!(check_misfit(&*operator, &y, squared_residual, slope, moved));
        let pulled = operator.adjoint_tucker(&at, &(measured - &y))?;
        prop_assert!(close(dot(pulled.core(), along.core())? + factors_dot(pulled.factors(), along.factors()), slope));
    }

    #[test]
    fn long_fibres_match_the_dense_route(rank in 1..60_usize, count in 20..400_usize, seed: u64) {
        let (entries, model) = (Entries::random(&[3, 2, 70], count, seed)?, random::tucker(&[3, 2, 70], &[2, 2, rank], seed)?);
        let (dense, y) = (Plain(Box::new(entries.clone())), Stream::new(seed, "test").gaussian(count));
        prop_assert!(norm(&(entries.apply_tucker(&model)? - dense.apply_tucker(&model)?)) < 1e-10);
        prop_assert!(close(entries.energy_tucker(&model)?, dense.energy_tucker(&model)?));
        let (found, expected) = (entries.misfit_tucker(&model, &y)?, dense.misfit_tucker(&model, &y)?);
        prop_assert!(close(found.squared_residual, expected.squared_residual));
        prop_assert!(found.gradient.factors().iter().zip(expected.gradient.factors()).all(|(a, b)| norm(&(a - b)) < 1e-9));
    }

    #[test]
    fn core_design_maps_the_core_to_the_measurements(case in case(2..5)) {
        let (operator, model) = (case.build().0, case.tucker(1));
        prop_assert!(norm(&(operator.core_design(model.factors())?.dot(&model.core().flatten()) - operator.apply(&model.to_dense()?)?)) < 1e-10);
    }

    #[test]
    fn cp_gradient_matches_finite_differences(case in case(2..5), rank in 1..60_usize) {
        let (operator, mut stream) = case.build();
        let (at, along) = (random::cp(&case.shape, rank, 1)?.normalized(), random::cp(&case.shape, rank, 2)?);
        let y = stream.gaussian(operator.measurement_count());
        prop_assert!(norm(&(operator.apply_cp(&at)? - operator.apply(&at.to_dense()?)?)) < 1e-10);
        let Misfit { squared_residual, gradient, .. } = operator.misfit_cp(&at, &y)?;
        let slope = gradient.weights().dot(along.weights()) + factors_dot(gradient.factors(), along.factors());
        let moved = |step| Cp::new(at.weights() + step * along.weights(), factors_moved(at.factors(), step, along.factors())).unwrap();
        prop_assert!(check_misfit(&*operator, &y, squared_residual, slope, moved));
    }

    #[test]
    fn tubal_gradient_matches_finite_differences(case in case(3..4), rank in 1..4_usize) {
        let (operator, mut stream) = case.build();
        let [rows, columns, tube] = case.shape[..] else { unreachable!() };
        let [at, along] = [(); 2].map(|()| Tubal::new(stream.gaussian((rows, rank, tube)), stream.gaussian((rank, columns, tube))).unwrap());
        let y = stream.gaussian(operator.measurement_count());
        prop_assert!(norm(&(operator.apply_tubal(&at)? - operator.apply(&at.to_dense()?)?)) < 1e-10);
        let Misfit { squared_residual, gradient, .. } = operator.misfit_tubal(&at, &y)?;
        let slope = dot(gradient.left(), along.left())? + dot(gradient.right(), along.right())?;
        let moved = |step| Tubal::new(at.left() + step * along.left(), at.right() + step * along.right()).unwrap();
        prop_assert!(check_misfit(&*operator, &y, squared_residual, slope, moved));
    }
}
