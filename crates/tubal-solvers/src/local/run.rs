//! The iterations of Alt-PGD-Min and Alt-ScalePGD-Min.

use ndarray::{Array3, s};
use sensing::{Problem, SliceFit, Slicewise};
use solver_core::Run;
use tensor_core::random::Stream;
use tensor_core::tproduct::FourierSlices;
use tensor_core::{AllReduce, Error, Result, Truncate, Tubal, TubalRank};

use super::quasi_newton::QuasiNewton;
use super::{AltPgdMin, FirstBasis};
use crate::subspace::{adopt, damped_inverse};

const PAPER_STEP: f64 = 0.8;
const MEMORY: usize = 3;
/// Corrections of the spectral start, when the step adapts.
const CORRECTIONS: usize = 2;
const MAX_HALVINGS: usize = 6;

pub(super) struct Alternation<'a, 'b> {
    solver: &'a AltPgdMin,
    problem: &'a Problem<Slicewise<'b>>,
    /// With sample splitting, the disjoint sets of measurements; otherwise empty.
    windows: Vec<Problem<Slicewise<'a>>>,
    iteration: usize,
    gain: f64,
    fixed_step: Option<f64>,
    quasi_newton: QuasiNewton,
    basis: FourierSlices,
    fit: SliceFit,
}

impl<'a, 'b> Alternation<'a, 'b> {
    pub(super) fn start(solver: &'a AltPgdMin, problem: &'a Problem<Slicewise<'b>>) -> Result<Self> {
        let (shape, available) = (problem.shape(), problem.operator().per_slice());
        TubalRank::new(solver.rank).check(shape)?;
        solver.step.map_or(Ok(()), |step| Error::check_positive("the step size", step))?;
        let per_step = solver.split.unwrap_or(available);
        if solver.split.is_some() && !(1..=available / 2).contains(&per_step) {
            return Err(Error::invalid(
                "the measurements for each step",
                per_step,
                format!("sample splitting needs between 1 and half of the {available} of a slice"),
            ));
        }
        check_determined(solver.rank, [shape[0], shape[1], shape[2]], per_step)?;
        let windows = (0..solver.split.map_or(0, |size| available / size))
            .map(|set| problem.window(set * per_step..(set + 1) * per_step));
        let windows = windows.collect::<Result<Vec<_>>>()?;
        let basis = match windows.first() {
            Some(first) => first_basis(solver, first)?,
            None => first_basis(solver, problem)?,
        };
        // Fitting V uses up r n₃ of a slice's measurements, and only the rest speak of U.
        let leverage = per_step as f64 / (per_step - solver.rank * shape[2]).max(1) as f64;
        let mut run = Self {
            gain: problem.gain()? * per_step as f64 / available as f64,
            fixed_step: solver.step.or(solver.split.map(|_| PAPER_STEP)),
            quasi_newton: QuasiNewton::new(if solver.scaled { MEMORY } else { 0 }, leverage / 2.0),
            fit: fit_at(problem, &windows, 0, &basis)?,
            iteration: 0,
            solver,
            problem,
            windows,
            basis,
        };
        if run.fixed_step.is_none() && solver.start.is_none() && solver.first_basis == FirstBasis::Spectral {
            (0..CORRECTIONS).try_for_each(|_| run.correct_start(leverage / run.gain))?;
        }
        Ok(run)
    }

    /// Weak components drown in the noise that the strong ones put in the back-projection. Once
    /// the strong ones are fitted, the back-projection of the residual shows them.
    fn correct_start(&mut self, step: f64) -> Result<()> {
        let model = self.basis.product(&self.fit.coefficients)?.to_tensor()?;
        let corrected = model - step * self.problem.sum_array(self.fit.back_projection.to_tensor()?)?;
        let basis = FourierSlices::new(&corrected)?.svd(self.solver.rank)?.0;
        let fit = self.problem.fit_slices(&basis)?;
        if fit.squared_residual < self.fit.squared_residual {
            (self.basis, self.fit) = (basis, fit);
        }
        Ok(())
    }

    /// Divides a gradient by `m ‖V‖²`, or by `m V ∗ Vᵀ`.
    fn preconditioner(&self) -> Result<impl Fn(&Array3<f64>) -> Result<Array3<f64>> + use<>> {
        let gram = self.fit.coefficients.product(&self.fit.coefficients.transpose())?;
        let (inverse, largest) = damped_inverse(&gram, self.gain, 0.0)?;
        let (scaled, divisor) = (self.solver.scaled, (self.gain * largest).max(f64::MIN_POSITIVE));
        Ok(move |gradient: &Array3<f64>| {
            Ok(if scaled {
                FourierSlices::new(gradient)?.product(&inverse)?.to_tensor()?
            } else {
                gradient / divisor
            })
        })
    }

    fn moved(&self, step: f64, direction: &Array3<f64>) -> Result<(FourierSlices, SliceFit)> {
        let (basis, _) = FourierSlices::new(&(self.basis.to_tensor()? - step * direction))?.qr()?;
        fit_at(self.problem, &self.windows, self.iteration, &basis).map(|fit| (basis, fit))
    }
}

fn check_determined(rank: usize, shape: [usize; 3], per_slice: usize) -> Result<()> {
    let largest = AltPgdMin::largest_rank(shape, per_slice);
    if rank <= largest {
        return Ok(());
    }
    let needed = TubalRank::new(rank).degrees_of_freedom(&shape).div_ceil(shape[1]).max(rank * shape[2]);
    let advice = if largest == 0 {
        "no rank would work".to_owned()
    } else {
        format!("the largest rank that would work is {largest}")
    };
    Err(Error::InvalidRank {
        rank: vec![rank],
        shape: shape.to_vec(),
        reason: format!("it needs {needed} measurements of each slice and there are {per_slice}; {advice}"),
    })
}

fn first_basis(solver: &AltPgdMin, problem: &Problem<Slicewise<'_>>) -> Result<FourierSlices> {
    let (shape, rank) = (problem.shape(), solver.rank);
    let back_projection = || match solver.truncation {
        Some(multiple) => problem.back_projection_truncated_at(multiple),
        None => problem.truncated_back_projection(),
    };
    let spanning = match (&solver.start, solver.first_basis) {
        (Some(start), _) => return Ok(adopt(start, shape, rank, solver.seed)?.0),
        (None, FirstBasis::Spectral) => {
            return Ok(FourierSlices::new(&back_projection()?)?.svd(rank)?.0);
        }
        (None, FirstBasis::Qr) => back_projection()?.slice_move(s![.., ..rank, ..]),
        (None, FirstBasis::Random) => {
            Stream::new(solver.seed, "first basis").gaussian((shape[0], rank, shape[2]))
        }
    };
    Ok(FourierSlices::new(&spanning)?.qr()?.0)
}

fn fit_at(
    problem: &Problem<Slicewise<'_>>,
    windows: &[Problem<Slicewise<'_>>],
    iteration: usize,
    basis: &FourierSlices,
) -> Result<SliceFit> {
    if windows.is_empty() {
        return problem.fit_slices(basis);
    }
    let window = |offset: usize| &windows[(2 * iteration + offset) % windows.len()];
    window(1).fit_slices_against(basis, window(2))
}

impl Run for Alternation<'_, '_> {
    type Model = Tubal;

    fn step(&mut self) -> Result<()> {
        self.iteration += 1;
        let (gradient, precondition) = (self.fit.gradient.to_tensor()?, self.preconditioner()?);
        if let Some(step) = self.fixed_step {
            (self.basis, self.fit) = self.moved(step, &precondition(&gradient)?)?;
            return Ok(());
        }
        let direction = self.quasi_newton.direction(&gradient, precondition)?;
        for halvings in 0..MAX_HALVINGS {
            let (basis, fit) = self.moved(0.5_f64.powi(halvings as i32), &direction)?;
            if fit.squared_residual <= self.fit.squared_residual {
                if halvings > 0 {
                    self.quasi_newton.forget();
                }
                self.quasi_newton.record(
                    basis.to_tensor()? - self.basis.to_tensor()?,
                    fit.gradient.to_tensor()? - gradient,
                )?;
                (self.basis, self.fit) = (basis, fit);
                return Ok(());
            }
        }
        self.quasi_newton.forget();
        Ok(())
    }

    fn residual(&self) -> f64 {
        let share =
            self.solver.split.map_or(1.0, |size| size as f64 / self.problem.operator().per_slice() as f64);
        self.problem.relative(self.fit.squared_residual / share)
    }

    fn model(&self) -> Result<Tubal> {
        Tubal::new(self.basis.to_tensor()?, self.fit.coefficients.to_tensor()?)
    }

    fn patience(&self) -> usize {
        if self.fixed_step.is_some() { 20 } else { 3 }
    }

    fn peers(&self) -> Option<&dyn AllReduce> {
        Some(self.problem)
    }
}
