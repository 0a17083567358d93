//! Checks for the author of an operator.

use ndarray::{ArrayRef, Dimension, IxDyn};
use tensor_core::linalg::{dot, norm, squared_distance};
use tensor_core::random::{self, Stream};
use tensor_core::{Error, Factored, Result, Tucker, memory};

use crate::Operator;

/// Loose enough for an operator that works in single precision.
const TOLERANCE: f64 = 1e-5;

fn require(method: &'static str, gap: f64, size: f64, requirement: &str) -> Result<()> {
    if gap <= TOLERANCE * size {
        return Ok(());
    }
    Err(Error::invalid(
        method,
        format!("off by a relative {:.1e}", gap / size),
        format!("it must {requirement}"),
    ))
}

fn agree<D: Dimension>(
    method: &'static str,
    found: &ArrayRef<f64, D>,
    expected: &ArrayRef<f64, D>,
) -> Result<()> {
    let gap = squared_distance(found, expected)?.sqrt();
    require(method, gap, norm(expected), "agree with `apply` and `adjoint`")
}

/// Fails unless `⟨A x, y⟩ = ⟨x, A* y⟩` for a random x and y.
pub fn check_adjoint(operator: &(impl Operator + ?Sized), seed: u64) -> Result<()> {
    memory::check_fits("the dense tensor", operator.shape())?;
    let mut stream = Stream::new(seed, "adjoint check");
    let (tensor, values) =
        (stream.gaussian(IxDyn(operator.shape())), stream.gaussian(operator.measurement_count()));
    let measured = operator.apply(&tensor)?;
    let gap = (dot(&measured, &values)? - dot(&tensor, &operator.adjoint(&values)?)?).abs();
    // ‖A x‖ is the typical size of either side.
    require("`adjoint`", gap, norm(&measured), "satisfy ⟨A x, y⟩ = ⟨x, A* y⟩")
}

/// Runs [`check_adjoint`], and then compares the methods that an operator may override with what
/// `apply` and `adjoint` give. The error names the first method that differs. It forms dense tensors.
pub fn check_operator(operator: &(impl Operator + ?Sized), seed: u64) -> Result<()> {
    check_adjoint(operator, seed)?;
    let (shape, count) = (operator.shape(), operator.measurement_count());
    let mut stream = Stream::new(seed, "operator check");
    let tucker = random::tucker(shape, &shape.iter().map(|&size| size.min(2)).collect::<Vec<_>>(), seed)?;
    let (dense, rows) = (tucker.to_dense()?, stream.subset(count, count.div_ceil(2)));
    let measured = operator.apply(&dense)?;
    let values = stream.gaussian(count) * norm(&measured);
    // The dense route's measurements, squared residual and gradient.
    let plainly = |tensor: ndarray::ArrayD<f64>| {
        let measured = operator.apply(&tensor)?;
        let residual = &measured - &values;
        Ok::<_, Error>((measured, ndarray::arr0(norm(&residual).powi(2)), operator.adjoint(&residual)?))
    };
    let agree_in_tucker_form = |method, found: &Tucker, expected: &Tucker| {
        agree(method, found.core(), expected.core())?;
        found
            .factors()
            .iter()
            .zip(expected.factors())
            .try_for_each(|(found, expected)| agree(method, found, expected))
    };

    agree("`select`", &operator.select(&rows)?.apply(&dense)?, &measured.select(ndarray::Axis(0), &rows))?;
    let ((_, squares, gradient), misfit) = (plainly(dense.clone())?, operator.misfit(&dense, &values)?);
    agree("`misfit`", &ndarray::arr0(misfit.squared_residual), &squares)?;
    agree("`misfit`", &misfit.gradient, &gradient)?;

    agree("`apply_tucker`", &operator.apply_tucker(&tucker)?, &measured)?;
    let energy = ndarray::arr0(operator.energy_tucker(&tucker)?);
    agree("`energy_tucker`", &energy, &ndarray::arr0(norm(&measured).powi(2)))?;
    agree(
        "`core_design`",
        &operator.core_design(tucker.factors())?.dot(&tucker.core().flatten()),
        &measured,
    )?;
    let expected = tucker.pull_back(&gradient)?;
    agree_in_tucker_form(
        "`adjoint_tucker`",
        &operator.adjoint_tucker(&tucker, &(&measured - &values))?,
        &expected,
    )?;
    let misfit = operator.misfit_tucker(&tucker, &values)?;
    agree("`misfit_tucker`", &ndarray::arr0(misfit.squared_residual), &squares)?;
    agree_in_tucker_form("`misfit_tucker`", &misfit.gradient, &expected)?;

    let cp = random::cp(shape, 2, seed)?;
    let ((measured, squares, gradient), misfit) =
        (plainly(cp.to_dense()?)?, operator.misfit_cp(&cp, &values)?);
    agree("`apply_cp`", &operator.apply_cp(&cp)?, &measured)?;
    agree("`misfit_cp`", &ndarray::arr0(misfit.squared_residual), &squares)?;
    for (found, expected) in misfit.gradient.factors().iter().zip(cp.pull_back(&gradient)?.factors()) {
        agree("`misfit_cp`", found, expected)?;
    }

    let Ok(shape) = shape.try_into() else { return Ok(()) };
    let tubal = random::tubal(shape, 1, 1.0, seed)?;
    let ((measured, squares, gradient), misfit) =
        (plainly(tubal.to_dense()?)?, operator.misfit_tubal(&tubal, &values)?);
    let expected = tubal.pull_back(&gradient)?;
    agree("`apply_tubal`", &operator.apply_tubal(&tubal)?, &measured)?;
    agree("`misfit_tubal`", &ndarray::arr0(misfit.squared_residual), &squares)?;
    agree("`misfit_tubal`", misfit.gradient.left(), expected.left())?;
    agree("`misfit_tubal`", misfit.gradient.right(), expected.right())
}
