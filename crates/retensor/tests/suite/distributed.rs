//! The reduction seam, with threads for processes and a communicator of the caller's own.

use std::sync::{Arc, Barrier, Mutex};

use ndarray::{Axis, s};
use retensor::sensing::{Dense, Operator, Problem, Slicewise};
use retensor::*;
use tensor_core::AllReduce;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};

use crate::{cp, gappy, noisy, tucker};

struct Member {
    rank: usize,
    shared: Arc<(Barrier, Mutex<Vec<Vec<f64>>>)>,
}

impl AllReduce for Member {
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let (barrier, slots) = &*self.shared;
        slots.lock().unwrap()[self.rank] = values.to_vec();
        barrier.wait();
        values.fill(0.0);
        slots
            .lock()
            .unwrap()
            .iter()
            .for_each(|slot| values.iter_mut().zip(slot).for_each(|(sum, term)| *sum += term));
        barrier.wait();
        Ok(())
    }
}

/// Three uneven shares of `total` rows, of which the second is empty.
fn on_three(
    total: usize,
    job: impl Fn(std::ops::Range<usize>, Arc<dyn AllReduce>) -> Result<Outcome> + Sync,
) -> Vec<Result<Outcome>> {
    let (shared, cuts) =
        (Arc::new((Barrier::new(3), Mutex::new(vec![Vec::new(); 3]))), [0, total / 3, total / 3, total]);
    std::thread::scope(|scope| {
        let (job, shared) = (&job, &shared);
        let threads = [0, 1, 2].map(|rank| {
            scope.spawn(move || {
                job(cuts[rank]..cuts[rank + 1], Arc::new(Member { rank, shared: shared.clone() }))
            })
        });
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn assert_agree(shares: Vec<Result<Outcome>>, single: &Outcome) {
    for outcome in shares.into_iter().map(Result::unwrap) {
        assert_eq!(outcome.model.ranks(), single.model.ranks());
        let distance =
            relative_error(&outcome.model.to_dense().unwrap(), &single.model.to_dense().unwrap()).unwrap();
        assert!(distance < 1e-9, "{}: {distance}", single.solver);
    }
}

#[test]
fn completion_agrees_with_one_process() {
    let whole = Problem::from_dense(&gappy(&noisy(&cp(&[15, 14, 13], 3), 0.05), 0.5)).unwrap();
    let first_indices = whole.operator().coordinates().index_axis_move(Axis(1), 0);
    for options in
        [Options::new().rank([3; 3]), Options::new().rank(3), Options::new().model(ModelKind::Tucker)]
    {
        let shares = on_three(15, |slices, peers| {
            let rows: Vec<usize> =
                (0..first_indices.len()).filter(|&row| slices.contains(&first_indices[row])).collect();
            complete(
                &Problem::share(
                    whole.operator().subset(&rows)?,
                    whole.measurements().select(Axis(0), &rows),
                    peers,
                )?,
                &options,
            )
        });
        assert_agree(shares, &complete(&whole, &options).unwrap());
    }
}

#[test]
fn recovery_agrees_with_one_process_and_refuses_other_solvers_by_name() {
    let (truth, matrix) =
        (noisy(&tucker(&[8, 7, 6], &[2; 3]), 0.01), Stream::new(0, "operator").gaussian((300, 336)));
    let whole = Problem::measure(Dense::new(matrix.view(), truth.shape()).unwrap(), &truth).unwrap();
    let split = |options: &Options| {
        on_three(300, |rows, peers| {
            recover(
                &Problem::share(
                    Dense::new(matrix.slice(s![rows.clone(), ..]), truth.shape())?,
                    whole.measurements().slice(s![rows]).to_owned(),
                    peers,
                )?,
                options,
            )
        })
    };
    for options in [Options::new().rank([2; 3]), Options::new().model(ModelKind::Tucker)] {
        assert_agree(split(&options), &recover(&whole, &options).unwrap());
    }
    assert!(
        split(&Options::new().rank([2; 3]).solver(SolverKind::StoTam))
            .into_iter()
            .all(|result| result.unwrap_err().to_string().contains("stotam"))
    );
}

#[test]
fn local_recovery_agrees_with_one_process() {
    let (truth, matrices) = (
        noisy(&random::tubal([8, 30, 4], 2, 2.0, 0).unwrap().to_dense().unwrap(), 0.01),
        Stream::new(0, "operator").gaussian((30, 24, 8, 4)),
    );
    let (whole, options) =
        (Problem::measure(Slicewise::new(&matrices).unwrap(), &truth).unwrap(), Options::new().rank(2));
    let shares = on_three(30, |slices, peers| {
        let operator = Slicewise::from_fn([8, 30, 4], 24, slices, |slice, rows| {
            Ok(matrices.slice(s![slice, rows, .., ..]).to_owned())
        })?;
        let measurements = operator.apply(&truth)?;
        recover_local(&Problem::share(operator, measurements, peers)?, &options)
    });
    assert_agree(shares, &recover_local(&whole, &options).unwrap());
}

#[test]
fn a_sparse_decomposition_agrees_with_one_process() {
    let entries = crate::factors::counts(&[20, 25, 15]).1;
    for options in
        [Options::new().rank(3), Options::new().rank([2, 2, 2]), Options::new().rank(3).loss(Loss::Poisson)]
    {
        let single = decompose_sparse(&entries, &options).unwrap().model.to_dense().unwrap();
        for outcome in on_three(entries.measurement_count(), |rows, peers| {
            let rows: Vec<usize> = rows.collect();
            let own = Problem::share(
                entries.operator().subset(&rows)?,
                entries.measurements().select(Axis(0), &rows),
                peers,
            )?;
            decompose_sparse(&own, &options)
        }) {
            assert!(
                relative_error(&outcome.unwrap().model.to_dense().unwrap(), &single).unwrap() < 1e-4,
                "{options:?}"
            );
        }
    }
}
