//! BART gives each of its dimensions a meaning, and a mode's name stands for that.

use crate::error::{Parsed, fault, quoted};

pub(super) const COUNT: usize = 16;
const NAMES: [(usize, &str); 8] = [
    (0, "row"),
    (1, "column"),
    (2, "depth"),
    (3, "coil"),
    (4, "map"),
    (5, "echo"),
    (10, "frame"),
    (13, "slice"),
];

fn name(dimension: usize) -> String {
    let known = NAMES.iter().find(|(own, _)| *own == dimension);
    known.map_or_else(|| format!("dimension {dimension}"), |(_, name)| (*name).to_owned())
}

/// The size and the name of each dimension that is longer than 1. A single value keeps the first.
pub(super) fn modes(sizes: &[usize]) -> (Vec<usize>, Vec<String>) {
    let is_single = sizes.iter().all(|&size| size == 1);
    let kept = sizes.iter().enumerate().filter(|&(dimension, &size)| size > 1 || is_single && dimension == 0);
    kept.map(|(dimension, &size)| (size, name(dimension))).unzip()
}

/// The dimension of each mode. Those with no name of BART's take the first that are free.
pub(super) fn of_modes(order: usize, names: &[String]) -> Parsed<Vec<usize>> {
    let find = |wanted: &String| {
        (0..COUNT).find(|&own| *wanted == name(own) || *wanted == format!("dimension {own}"))
    };
    let named: Vec<Option<usize>> = (0..order).map(|mode| names.get(mode).and_then(find)).collect();
    if let Some(mode) = (0..order).find(|&mode| named[mode].is_some() && named[..mode].contains(&named[mode]))
    {
        return Err(fault!("two modes are BART's {}; give each its own name", quoted(&names[mode])));
    }
    let mut free = (0..COUNT).filter(|&dimension| !named.contains(&Some(dimension)));
    let dimensions = named.iter().map(|dimension| dimension.or_else(|| free.next()));
    dimensions.collect::<Option<_>>().ok_or_else(|| fault!("BART holds up to {COUNT} modes"))
}
