//! The papers' own settings, and the tools for writing a solver.

use std::sync::atomic::{AtomicUsize, Ordering};

use estimators::StepRule;
use sensing::{Dense, Operator, Problem};
use solver_core::Driver;
use tensor_core::linalg::norm;
use tensor_core::ndarray::{Array1, ArrayD, ArrayRef1, ArrayRefD};
use tensor_core::{Factored, Result, Tucker, TuckerRank, random};
use tucker_solvers::manifold::TangentSpace;
use tucker_solvers::{StoTam, Thresholding};

use crate::{error_of, planted};

const RANKS: [usize; 3] = [2; 3];

fn measured() -> (Problem<Dense<'static>>, ArrayD<f64>) {
    let truth = planted(&[8, 7, 6], &RANKS, 0);
    (Problem::measure(Dense::gaussian(truth.shape(), 400, 0).unwrap(), &truth).unwrap(), truth)
}

#[test]
fn inner_steps_are_updates_within_one_iteration() {
    let (problem, truth) = measured();
    let after = |iterations, inner_steps| {
        let solver = Thresholding::tiht(TuckerRank::new(&RANKS)).step(0.5).inner_steps(inner_steps);
        Driver::new()
            .max_iterations(iterations)
            .solve(&solver, &problem)
            .map(|solution| solution.model.to_dense().unwrap())
    };
    assert!(norm(&(after(2, 3).unwrap() - after(6, 1).unwrap())) < 1e-12);
    assert!(after(1, 0).is_err());
    for inner_steps in [2, 20] {
        assert!(
            error_of(
                &Thresholding::tsvrg(TuckerRank::new(&RANKS)).inner_steps(inner_steps),
                &problem,
                &truth
            ) < 1e-6
        );
    }
}

/// Counts the adjoints of the whole operator. Its batches are the inner operator's.
struct Counting(Dense<'static>, AtomicUsize);

impl Operator for Counting {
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
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.adjoint(measurements)
    }
    fn select<'a>(&'a self, rows: &[usize]) -> Result<Box<dyn Operator + 'a>> {
        self.0.select(rows)
    }
}

#[test]
fn stotiht_takes_a_full_gradient_only_if_its_step_needs_one() {
    let (problem, truth) = measured();
    let adjoints = |solver: Thresholding<TuckerRank>| {
        let problem = Problem::measure(Counting(problem.operator().clone(), 0.into()), &truth).unwrap();
        Driver::new().max_iterations(5).solve(&solver, &problem).unwrap();
        problem.operator().1.load(Ordering::Relaxed)
    };
    let stotiht = Thresholding::stotiht(TuckerRank::new(&RANKS));
    // One is for the start.
    assert_eq!(adjoints(stotiht.clone()), 1);
    assert_eq!(adjoints(stotiht.step_rule(StepRule::BarzilaiBorwein { initial: 0.1 })), 7);
}

#[test]
fn each_of_stotams_steps_moves_its_own_factor() {
    let (problem, _) = measured();
    let start = problem.spectral_start(&RANKS, 0).unwrap();
    let solve = |steps: &[f64]| {
        Driver::new().max_iterations(2).solve(&StoTam::new(&RANKS).mode_steps(steps), &problem)
    };
    for moving in 0..3 {
        let model = solve(&[0, 1, 2].map(|mode| if mode == moving { 0.05 } else { 1e-14 })).unwrap().model;
        for (mode, (new, old)) in model.factors().iter().zip(start.factors()).enumerate() {
            assert_eq!(norm(&(new.dot(&new.t()) - old.dot(&old.t()))) > 1e-6, mode == moving);
        }
    }
    assert!(solve(&[0.05; 2]).is_err() && solve(&[0.05, -1.0, 0.05]).is_err());
}

#[test]
fn the_gradient_checker_tells_a_right_gradient_from_one_a_thousandth_off() {
    let (problem, _) = measured();
    let cost =
        |model: &Tucker| Ok(problem.squared_residual(&problem.operator().apply(&model.to_dense()?)?)? / 2.0);
    for seed in 1..20 {
        let space = TangentSpace::at(random::tucker(problem.shape(), &RANKS, seed).unwrap()).unwrap();
        let mut gradient = space.misfit(&problem).unwrap().gradient;
        assert!(space.check_gradient(cost, &gradient, seed).unwrap().passes());
        gradient.scale(1.001);
        assert!(!space.check_gradient(cost, &gradient, seed).unwrap().passes());
    }
}

#[test]
fn a_vector_of_another_shape_is_refused() {
    let [space, other] = [[5, 6, 7], [5, 6, 8]]
        .map(|shape| TangentSpace::at(random::tucker(&shape, &RANKS, 0).unwrap()).unwrap());
    let (mut own, foreign) = (space.random(0).unwrap(), other.random(0).unwrap());
    assert!(space.retract(1.0, &foreign).is_err() && space.transport(&other, &foreign).is_err());
    assert!(space.inner(&own, &foreign).is_err() && space.inner(&foreign, &own).is_err());
    assert!(own.add_scaled(1.0, &foreign).is_err());
}
