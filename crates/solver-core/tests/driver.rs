//! The driver's rules, on a solver that replays a list of residuals.

use std::ops::ControlFlow;
use std::time::Duration;

use solver_core::*;
use tensor_core::AllReduce;

/// Votes as one more process would whose time is up.
struct PeerOutOfTime;

impl AllReduce for PeerOutOfTime {
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        *values.last_mut().unwrap() += 1.0;
        Ok(())
    }
}

struct Replay(Option<PeerOutOfTime>);
struct Position<'a>(&'a Replay, &'a [f64], usize);

impl Solver<[f64]> for Replay {
    type Model = usize;
    fn start<'a>(&'a self, residuals: &'a [f64]) -> Result<Box<dyn Run<Model = usize> + 'a>> {
        Ok(Box::new(Position(self, residuals, 0)))
    }
}

impl Run for Position<'_> {
    type Model = usize;
    fn step(&mut self) -> Result<()> {
        self.2 += 1;
        Ok(())
    }
    fn residual(&self) -> f64 {
        self.1[self.2.min(self.1.len() - 1)]
    }
    fn model(&self) -> Result<usize> {
        Ok(self.2)
    }
    fn peers(&self) -> Option<&dyn AllReduce> {
        self.0.0.as_ref().map(|peer| peer as _)
    }
}

const FALLING: &[f64] = &[1.0, 0.5, 0.1, 0.01];

#[test]
fn each_rule_stops_where_it_should() {
    let cancel = Cancel::new();
    cancel.cancel();
    for (driver, reason, iterations) in [
        (Driver::new().tolerance(0.1), StopReason::Converged, 2),
        (Driver::new(), StopReason::Stalled, 6),
        (Driver::new().max_iterations(1), StopReason::IterationLimit, 1),
        (Driver::new().min_improvement(0.0).max_iterations(50), StopReason::IterationLimit, 50),
        (Driver::new().time_limit(Duration::ZERO), StopReason::TimeLimit, 0),
        (Driver::new().cancel(cancel), StopReason::Cancelled, 0),
    ] {
        let solution = driver.solve(&Replay(None), FALLING).unwrap();
        assert_eq!(
            (solution.stop_reason, solution.iterations(), solution.model),
            (reason, iterations, iterations)
        );
        assert_eq!(
            (solution.history.len(), solution.residual()),
            (iterations + 1, FALLING[iterations.min(3)])
        );
    }
}

#[test]
fn divergence_is_an_error() {
    for residuals in [[1.0, 0.5, f64::NAN].as_slice(), &[1.0, 10.0, 1e7], &[1.0, 3.0, 9.0, 27.0, 81.0]] {
        assert!(matches!(Driver::new().solve(&Replay(None), residuals), Err(Error::Diverged { .. })));
    }
}

#[test]
fn an_observer_sees_every_model_and_its_time_is_left_out() {
    let (mut seen, pause) = (Vec::new(), Duration::from_millis(200));
    let observer = |progress: &Progress<usize>| {
        seen.push(progress.model()?);
        std::thread::sleep(pause);
        Ok(if seen.len() == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    };
    let solution = Driver::new().solve_observed(&Replay(None), FALLING, observer).unwrap();
    assert_eq!((solution.stop_reason, seen), (StopReason::Observer, vec![0, 1]));
    assert!(solution.seconds() < pause.as_secs_f64());
}

#[test]
fn a_peer_that_stops_stops_this_process() {
    assert_eq!(
        Driver::new().solve(&Replay(Some(PeerOutOfTime)), FALLING).unwrap().stop_reason,
        StopReason::TimeLimit
    );
}
