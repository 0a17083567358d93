//! Signs that a tensor's gaps are not marked as the caller thinks.

use sensing::{Entries, Problem};
use tensor_core::Result;

use crate::Warning;

/// What instruments and formats commonly write into gaps. The large ones are single precision's limits and NetCDF's default.
const MARKS: [f64; 16] = [
    -9999.0,
    -999.0,
    -99.0,
    -99999.0,
    -200.0,
    -32768.0,
    -32767.0,
    -1.0,
    9999.0,
    32767.0,
    65535.0,
    f32::MIN as f64,
    f32::MAX as f64,
    9.969_209_968_386_869e36,
    1e20_f32 as f64,
    0.0,
];

/// What is worth saying before [`complete`](crate::complete) runs: that nothing is missing, that a value
/// seems to stand for gaps, or that all observed entries are equal. It takes one pass over them.
pub fn doubts(problem: &Problem<Entries>) -> Result<Vec<Warning>> {
    // The two lowest values, of the data and of its negative.
    let mut lowest = [[f64::INFINITY; 2]; 2];
    for &value in problem.measurements() {
        for ([first, second], value) in lowest.iter_mut().zip([value, -value]) {
            if value < *second && value != *first {
                (*first, *second) = (first.min(value), first.max(value));
            }
        }
    }
    // For each mark: whether it is here, and whether another value lies beyond it or within half its size.
    let signs = MARKS.map(|mark| {
        let ([first, second], mark) = (lowest[usize::from(mark > 0.0)], -mark.abs());
        [f64::from(first == mark), f64::from(if first == mark { second } else { first } < mark / 2.0)]
    });
    let signs = problem.sum_array(ndarray::arr2(&signs))?;
    let mark = (0..MARKS.len())
        .find(|&mark| signs[(mark, 0)] > 0.0 && signs[(mark, 1)] == 0.0)
        .map(|mark| MARKS[mark]);
    if problem.measurement_count() as f64 == problem.shape().iter().map(|&size| size as f64).product::<f64>()
    {
        return Ok(vec![Warning::NothingMissing { likely_mark: mark }]);
    }
    let (low, high) = (lowest[0][0], -lowest[1][0]);
    let holders = problem.sum_value(f64::from(low.is_finite()))?;
    let value = problem.sum_value(if low.is_finite() { low / holders } else { 0.0 })?;
    let differs = low.is_finite() && (low != high || (low - value).abs() > 1e-12 * value.abs());
    if problem.sum_value(f64::from(differs))? == 0.0 {
        return Ok(vec![Warning::AllEqual { value }]);
    }
    // Beside real gaps, a 0 or a −1 is most likely data.
    Ok(mark
        .filter(|mark| mark.abs() > 1.0)
        .map(|mark| Warning::MarkTakenAsData { mark })
        .into_iter()
        .collect())
}
