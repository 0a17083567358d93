//! Observed entries that lie along slanted tracks, as those of a vehicle, a ship or a satellite do.
//!
//! The rest of a track gives away any piece of it, so a track is held out whole or not at all.

use super::mask::Mask;

/// A track does not run along a shorter mode, such as that of lanes or colours.
const MIN_SIZE: usize = 5;
/// Tracks must be about this many, and not one tangle.
const MIN_TRACKS: f64 = 30.0;

/// For each entry, a number that it shares with the others of its track. None unless runs along one of the
/// `clustered` modes go on beside their ends, in a mode that has no runs of its own.
pub(super) fn find(mask: &Mask, clustered: &[bool]) -> Option<Vec<u32>> {
    let (shape, share) = (&mask.shape, mask.share());
    let long = |is_clustered: bool| {
        (0..shape.len()).filter(move |&mode| shape[mode] >= MIN_SIZE && clustered[mode] == is_clustered)
    };
    let stride = |mode: usize| shape[mode + 1..].iter().product::<usize>();
    let step = |offset: usize, mode: usize, by: isize| {
        let at = (offset / stride(mode) % shape[mode]).checked_add_signed(by).filter(|&at| at < shape[mode]);
        at.and(offset.checked_add_signed(by * stride(mode) as isize))
    };
    let observed = || (0..mask.len()).filter(|&offset| mask.at(offset));
    let beside = |offset: usize, across: usize| {
        [-1, 1].into_iter().filter_map(move |by| step(offset, across, by)).filter(|&offset| mask.at(offset))
    };
    let is_slanted = |&(along, across): &(usize, usize)| {
        let ends = observed().filter_map(|offset| step(offset, along, 1)).filter(|&next| !mask.at(next));
        let (ends, going_on) = ends.fold((0, 0), |(ends, going_on), next| {
            (ends + 1, going_on + beside(next, across).take(1).count())
        });
        // Half of those that chance would end must go on.
        ends > 0 && 2.0 * (ends - going_on) as f64 <= ends as f64 * (1.0 - share).powi(2)
    };
    let mut pairs = long(true).flat_map(|along| long(false).map(move |across| (along, across)));
    let (along, across) = (share < 0.5 && mask.len() < 1 << 32).then(|| pairs.find(is_slanted))??;
    let mut parents: Vec<u32> = (0..mask.len() as u32).collect();
    for offset in observed() {
        let Some(next) = step(offset, along, 1) else { continue };
        let straight = Some(next).filter(|&next| mask.at(next));
        for other in straight.into_iter().chain(beside(next, across).filter(|_| straight.is_none())) {
            let (own, other) = (root(&mut parents, offset), root(&mut parents, other));
            parents[own.max(other)] = own.min(other) as u32;
        }
    }
    let mut sizes = std::collections::BTreeMap::<usize, f64>::new();
    for offset in observed() {
        let track = root(&mut parents, offset);
        (parents[offset], *sizes.entry(track).or_default()) =
            (track as u32, sizes.get(&track).unwrap_or(&0.0) + 1.0);
    }
    (sizes.values().sum::<f64>().powi(2) >= MIN_TRACKS * sizes.values().map(|size| size * size).sum::<f64>())
        .then_some(parents)
}

fn root(parents: &mut [u32], mut offset: usize) -> usize {
    while parents[offset] as usize != offset {
        parents[offset] = parents[parents[offset] as usize];
        offset = parents[offset] as usize;
    }
    offset
}
