//! A solver of your own in the automatic search: `cargo run -p retensor --example new_contender`.

use retensor::ndarray::{ArrayD, ArrayViewD, Axis};
use retensor::sensing::{Entries, Problem};
use retensor::tensor_core::random::Stream;
use retensor::tensor_core::{Field, metrics::relative_error};
use retensor::{Arena, Contender, Error, Halt, Model, Next, Options, Result, SolverKind, complete, fill};

/// Fills each row of a table from the `neighbours` rows that agree with it best.
fn nearest_rows(problem: &Problem<Entries>, neighbours: usize) -> Result<Model> {
    let mut given = ArrayD::from_elem(problem.shape(), f64::NAN);
    problem.operator().for_each(|entry, index| given[index] = problem.measurements()[entry]);
    let (rows, mut filled): (Vec<_>, _) = (given.axis_iter(Axis(0)).collect(), given.clone());
    for (own, mut row) in rows.iter().zip(filled.axis_iter_mut(Axis(0))) {
        let distance = |other: &ArrayViewD<'_, f64>| {
            let squares: Vec<f64> = (own - other).pow2().into_iter().filter(|gap| gap.is_finite()).collect();
            (1.0 + squares.iter().sum::<f64>()) / squares.len() as f64
        };
        let mut ranked: Vec<_> = rows.iter().map(|other| (distance(other), other)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (at, value) in row.indexed_iter_mut().filter(|(_, value)| value.is_nan()) {
            let known = ranked.iter().map(|(_, other)| other[&at]).filter(|value| value.is_finite());
            *value = known.take(neighbours).sum::<f64>() / neighbours as f64;
        }
    }
    Ok(Field::from_dense(&filled.view())?.into())
}

/// One neighbour, then two, then four. The search stops asking if it falls behind.
#[derive(Clone)]
struct NearestRows(usize);

impl Contender for NearestRows {
    fn advance(&mut self, arena: &mut Arena<'_, '_>) -> Result<Next, Halt> {
        let neighbours = self.0;
        // For an iterative method, call `fitting.solve(&solver, problem)`, which obeys the job's limits.
        arena.attempt(format!("{neighbours} nearest rows"), None, move |fitting| {
            nearest_rows(fitting.entries().ok_or(Error::NoMeasurements)?, neighbours)
        })?;
        self.0 *= 2;
        Ok(if self.0 > 4 { Next::Done } else { Next::More })
    }
}

fn main() -> Result<()> {
    // Many distinct rows, each of which occurs several times: the rank is high, but near copies abound.
    let mut stream = Stream::new(0, "table");
    let copies: Vec<usize> = (0..400).map(|_| stream.index(40)).collect();
    let truth = stream.gaussian(vec![40, 40]).select(Axis(0), &copies);
    let gaps = stream.uniform(truth.shape()).mapv(|draw| if draw < 0.3 { f64::NAN } else { 0.0 });
    let problem = Problem::from_dense(&(&truth + &gaps))?;

    let stock = complete(&problem, &Options::new())?;
    let joined = complete(&problem, &Options::new().contender(NearestRows(1)))?;
    let before = relative_error(&fill(&problem, &stock.model)?, &truth)?;
    let after = relative_error(&fill(&problem, &joined.model)?, &truth)?;
    println!("error {before:.3} with the stock models, and {after:.3} with nearest rows among them");
    assert!(after < 0.7 * before && joined.solver == SolverKind::External);
    Ok(())
}
