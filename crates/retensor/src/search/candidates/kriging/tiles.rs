//! The passes that suit a shape.

use kriging::{Mode, Pass};

use crate::data::Measurements;

/// Entries of a tile along its ordered modes together, from the first pass to the last.
const VOLUMES: [usize; 5] = [1 << 14, 1 << 12, 1 << 10, 1 << 8, 1 << 6];
/// Sides are multiples of the vector width. A shorter one has too few frequencies to learn from.
const SIDE_STEP: usize = 8;
/// The longest learned side that a tile takes.
pub(super) const MAX_LEARNED: usize = 256;
/// Entries of a tile along its other modes together, at most.
const MAX_UNORDERED: usize = 1 << 14;
/// Entries of a tile, unless the tensor is small: beyond this it leaves the second cache.
const CACHED: usize = 1 << 17;
/// A learned basis needs this many fibres for each of its vectors, even if the tile then leaves the cache.
const FIBRES_PER_VECTOR: usize = 10;
/// Halves of a shorter mode would be too short to bridge its gaps, unless the other modes give them much to go on.
const MIN_HALVED: usize = 96;
/// A tile holds at least this many cycles of a seasonal mode.
const MIN_CYCLES: usize = 8;

/// Up to this many entries, a fill is cheap enough to be solved to the end, as long gaps need.
const TINY: usize = 1 << 13;
/// Below this observed share, news of an entry has further to travel, and conjugate gradients get more steps.
const SPARSE: f64 = 0.1;

/// How much care a pass can afford.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Size {
    /// A pass takes a small fraction of a second.
    Small,
    /// All the passes can be run twice.
    Medium,
    Large,
}

impl Size {
    pub(super) fn of(shape: &[usize], folds: usize) -> Self {
        match shape.iter().copied().fold(folds, usize::saturating_mul) {
            ..=0x8_0000 => Self::Small,
            0x8_0001..=0x20_0000 => Self::Medium,
            _ => Self::Large,
        }
    }
}

/// Lays out the passes over one tensor.
pub(super) struct Planner<'a> {
    pub(super) shape: &'a [usize],
    pub(super) size: Size,
    pub(super) observed_share: f64,
}

fn is_ordered(mode: Mode) -> bool {
    matches!(mode, Mode::Ordered | Mode::Waves | Mode::Seasonal(_))
}

/// Each mode's length, with those that are joined to it.
fn lengths(modes: &[Mode], shape: &[usize]) -> Vec<usize> {
    let mut joined = 1;
    let length = |(&mode, &size): (&Mode, &usize)| {
        joined *= size;
        if mode == Mode::Joined { 1 } else { std::mem::replace(&mut joined, 1) }
    };
    modes.iter().zip(shape).map(length).collect()
}

/// The sides of a tile that has about `volume` entries along its ordered modes, shared evenly.
fn sides(modes: &[Mode], shape: &[usize], mut volume: f64) -> Vec<usize> {
    let mut sides = lengths(modes, shape);
    let (mut ordered, others): (Vec<usize>, Vec<usize>) =
        (0..modes.len()).partition(|&mode| is_ordered(modes[mode]));
    others.iter().for_each(|&mode| sides[mode] = sides[mode].min(MAX_LEARNED));
    // With no ordered mode the others have the whole tile to themselves.
    let most = if ordered.is_empty() { MAX_UNORDERED * VOLUMES[VOLUMES.len() - 1] } else { MAX_UNORDERED };
    while others.iter().map(|&mode| sides[mode]).fold(1, usize::saturating_mul) > most {
        let longest = others.iter().copied().max_by_key(|&mode| sides[mode]).unwrap_or(0);
        sides[longest] = sides[longest].div_ceil(2);
    }
    ordered.sort_by_key(|&mode| sides[mode]);
    for (done, &mode) in ordered.iter().enumerate() {
        let even = volume.powf(1.0 / (ordered.len() - done) as f64);
        let least = if let Mode::Seasonal(period) = modes[mode] { MIN_CYCLES * period } else { SIDE_STEP };
        let side = ((even / SIDE_STEP as f64).round() as usize * SIDE_STEP).max(least);
        // Two tiles that nearly coincide would cost twice what one does.
        if 3 * side < 2 * sides[mode] {
            sides[mode] = side;
        }
        volume /= sides[mode].min(side) as f64;
    }
    sides
}

fn ordered_volume(modes: &[Mode], sides: &[usize]) -> usize {
    modes.iter().zip(sides).filter(|(mode, _)| is_ordered(**mode)).map(|(_, side)| side).product()
}

/// One tile would leave all threads but one idle, and half of a long mode shows as much as the whole.
fn halve_if_whole(modes: &[Mode], shape: &[usize], sides: &mut [usize]) {
    let longest =
        (0..modes.len()).filter(|&mode| modes[mode] == Mode::Ordered).max_by_key(|&mode| sides[mode]);
    let least = if sides.iter().product::<usize>() > 2 * CACHED { MIN_HALVED / 2 } else { MIN_HALVED };
    if let Some(mode) = longest.filter(|&mode| sides[mode] >= least && *sides == lengths(modes, shape)) {
        sides[mode] = (9 * sides[mode] / 16).next_multiple_of(SIDE_STEP);
    }
}

impl<'a> Planner<'a> {
    pub(super) fn new(data: &'a dyn Measurements, folds: usize) -> Self {
        let (shape, entries) = (data.shape(), data.shape().iter().map(|&size| size as f64).product::<f64>());
        Self { shape, size: Size::of(shape, folds), observed_share: data.count() as f64 / entries }
    }

    fn pass(&self, modes: &[Mode], sides: &[usize]) -> Pass {
        let steps = match self.size {
            Size::Small if self.shape.iter().product::<usize>() <= TINY => 50.0,
            Size::Small => 12.0,
            Size::Medium => 8.0,
            Size::Large => 6.0,
        };
        let steps = steps * (SPARSE / self.observed_share).max(1.0).powf(0.4);
        // A third grid would gain a few hundredths of a decibel for half as much time again.
        Pass::new(modes).tiles(sides).grids(2).steps(steps as usize)
    }

    /// From large tiles to small ones.
    pub(super) fn passes(&self, modes: &[Mode]) -> Vec<Pass> {
        let shape = self.shape;
        let smallest = sides(modes, shape, 1.0);
        let across = smallest.iter().product::<usize>() / ordered_volume(modes, &smallest);
        let learned = modes
            .iter()
            .zip(&smallest)
            .filter(|(mode, _)| **mode == Mode::Learned)
            .map(|(_, &side)| side)
            .max();
        let cached = if self.size == Size::Small { usize::MAX } else { CACHED / across };
        let largest =
            cached.max(FIBRES_PER_VECTOR * learned.map_or(0, |side| side * side) / across).min(VOLUMES[0]);
        let mut first = sides(modes, shape, largest as f64);
        halve_if_whole(modes, shape, &mut first);
        let smaller = VOLUMES
            .into_iter()
            .filter(|&volume| 2 * volume <= largest)
            .map(|volume| sides(modes, shape, volume as f64));
        let mut all = vec![first];
        // A basis needs two fibres for each of its vectors at the least.
        all.extend(smaller.take_while(|sides| {
            learned.is_none_or(|side| sides.iter().product::<usize>() >= 2 * side * side)
        }));
        all.dedup_by(|next, kept| 3 * next.iter().product::<usize>() > 2 * kept.iter().product::<usize>());
        let mut passes: Vec<Pass> = all.iter().map(|sides| self.pass(modes, sides)).collect();
        // The first pass has few tiles, which overlap, or else later passes hide its seams.
        passes[0] = passes[0].clone().grids(1);
        passes
    }

    /// A pass in other kinds of mode, with tiles about as large as those of `pass`.
    pub(super) fn like(&self, pass: &Pass, modes: &[Mode]) -> Pass {
        let mut sides = sides(
            modes,
            self.shape,
            ordered_volume(pass.modes(), pass.sides()).clamp(VOLUMES[2], VOLUMES[1]) as f64,
        );
        halve_if_whole(modes, self.shape, &mut sides);
        let like = self.pass(modes, &sides);
        if lengths(modes, self.shape).iter().zip(&sides).all(|(length, side)| *length <= 2 * side) {
            like.grids(1)
        } else {
            like
        }
    }
}

/// A quick pass with tiles of a middling size, by which to compare kinds of mode.
pub(super) fn probe(modes: &[Mode], shape: &[usize]) -> Pass {
    let volume =
        if modes.iter().filter(|&&mode| is_ordered(mode)).count() > 2 { VOLUMES[1] } else { VOLUMES[2] };
    Pass::new(modes).tiles(&sides(modes, shape, volume as f64)).grids(1).rounds(2).steps(8)
}

pub(super) fn describe(pass: &Pass) -> String {
    let modes: Vec<String> = pass.modes().iter().map(Mode::to_string).collect();
    let sides: Vec<String> = pass.sides().iter().map(usize::to_string).collect();
    format!("kriging, {}, tiles of {}", modes.join(" × "), sides.join(" × "))
}
