//! Choosing entries to hold out, in the pattern of the real gaps.
//!
//! A lone missing entry is far easier to fill than one in a long gap, so an error measured on lone
//! entries would flatter. Where the gaps come in runs or patches, the mask is shifted at random
//! and the observed entries that fall under its gaps are held out. Every choice depends on an
//! entry's coordinates alone, so it is the same however the entries are split among processes.

use ndarray::{Array2, ArrayD};
use sensing::{Entries, Problem};
use tensor_core::Result;
use tensor_core::random::{Stream, hashed};

use super::mask::Mask;
use super::tracks;

/// Below this observed share the mask is not stored, and gaps count as scattered.
const MIN_MASK_SHARE: f64 = 0.02;
/// A mode has runs if gaps begin along it at less than this share of the rate that chance gives.
const RUNS: f64 = 0.75;
/// Gaps are taken for whole fibres if this share of the missing entries lie in such.
const MOSTLY_FIBRES: f64 = 0.3;
const MAX_SHIFTS: usize = 100;

enum Pattern {
    /// For each mode, the share of the missing entries that lie in its wholly missing fibres. The rest are lone.
    Scattered(Vec<f64>),
    /// The sides of a box that is several gaps wide.
    Clustered(Vec<usize>),
    /// Each entry's track.
    Tracks(Vec<u32>),
}

pub(crate) struct Gaps<'a> {
    problem: &'a Problem<Entries>,
    mask: Option<Mask>,
    /// The share of the entries that are to be filled.
    pub(crate) missing: f64,
    pattern: Pattern,
    /// The sides of a box that is about one gap. Errors within it go together.
    unit: Vec<usize>,
}

impl<'a> Gaps<'a> {
    pub(crate) fn of(problem: &'a Problem<Entries>, left_out: Option<&ArrayD<bool>>) -> Result<Self> {
        let (mut observed, shape) = (problem.gain()?, problem.shape());
        let mut mask =
            (MIN_MASK_SHARE..1.0 - 1e-9).contains(&observed).then(|| Mask::new(problem)).transpose()?;
        if let (Some(mask), Some(places)) = (&mut mask, left_out) {
            mask.cover(places)?;
            observed = mask.share();
        }
        let missing = 1.0 - observed;
        let Some(mask) = mask.filter(|_| missing >= 1e-9) else {
            let (mut fibres, mut unit) = (vec![0.0; shape.len()], vec![1; shape.len()]);
            if missing >= 1e-9 && come_in_pairs(problem)? {
                (fibres[shape.len() - 1], unit[shape.len() - 1]) = (1.0, 2);
            }
            return Ok(Self { problem, mask: None, missing, pattern: Pattern::Scattered(fibres), unit });
        };
        let surveys: Vec<_> = (0..shape.len()).map(|mode| mask.survey(mode)).collect();
        // The sides of a box that is so many mean gaps long.
        let gaps_long = |count: f64| -> Vec<usize> {
            let side = |(&(_, onsets), &size): (&(f64, f64), &usize)| {
                if onsets < RUNS * missing {
                    ((count * missing / (observed * onsets)) as usize).clamp(1, size)
                } else {
                    1
                }
            };
            surveys.iter().zip(shape).map(side).collect()
        };
        let clustered: Vec<bool> = gaps_long(8.0).iter().map(|&side| side > 1).collect();
        let (pattern, unit) = if clustered.contains(&true) {
            (
                tracks::find(&mask, &clustered)
                    .map_or_else(|| Pattern::Clustered(gaps_long(8.0)), Pattern::Tracks),
                gaps_long(2.0),
            )
        } else {
            let beyond_chance = |(&(empty, _), &size): (&(f64, f64), &usize)| {
                (empty - missing.powi(size as i32)).max(0.0) / missing
            };
            let fibres: Vec<f64> = surveys.iter().zip(shape).map(beyond_chance).collect();
            let unit = fibres
                .iter()
                .zip(shape)
                .map(|(&part, &size)| if part > MOSTLY_FIBRES { size } else { 1 })
                .collect();
            (Pattern::Scattered(fibres), unit)
        };
        Ok(Self { problem, mask: Some(mask), missing, pattern, unit })
    }

    /// The entries of a typical gap's box.
    pub(crate) fn volume(&self) -> f64 {
        self.unit.iter().map(|&side| side as f64).product()
    }

    /// A number in [0, 1) that the entries of one gap share.
    pub(crate) fn draw(&self, salt: usize, index: &[usize]) -> f64 {
        match (&self.pattern, &self.mask) {
            (Pattern::Tracks(tracks), Some(mask)) => {
                hashed(salt, [tracks[mask.offset(index.iter().copied())] as usize])
            }
            _ => hashed(salt, index.iter().zip(&self.unit).map(|(position, side)| position / side)),
        }
    }

    /// The coordinates of up to `count` of the entries to be filled, the same on every process.
    pub(crate) fn sample(&self, count: usize, stream: &mut Stream) -> Result<Array2<usize>> {
        let shape = self.problem.shape();
        let Some(mask) = &self.mask else {
            // Either nearly all are missing, or none.
            let count = if self.missing > 0.5 { count } else { 0 };
            return Ok(Array2::from_shape_fn((count, shape.len()), |(_, mode)| stream.index(shape[mode])));
        };
        let offsets = mask.sample_gaps(count, stream);
        Ok(Array2::from_shape_vec(
            (offsets.len(), shape.len()),
            offsets.iter().flat_map(|&offset| mask.index(offset)).collect(),
        )?)
    }

    /// Whether each of this process's entries is held out. About `share` of them are.
    pub(crate) fn hold_out(&self, share: f64, stream: &mut Stream) -> Result<Vec<bool>> {
        match (&self.pattern, &self.mask) {
            (Pattern::Scattered(fibres), _) => Ok(self.scatter(share, fibres, stream)),
            (Pattern::Clustered(sides), Some(mask)) => self.shift(share, mask, sides.clone(), stream),
            _ => {
                let salt = stream.index(usize::MAX);
                Ok(self.problem.operator().map(|_, index| self.draw(salt, index) < share))
            }
        }
    }

    fn scatter(&self, share: f64, fibres: &[f64], stream: &mut Stream) -> Vec<bool> {
        let (salt, lone) = (stream.index(usize::MAX), (1.0 - fibres.iter().sum::<f64>()).max(0.0));
        let whole: Vec<(usize, f64)> =
            fibres.iter().copied().enumerate().filter(|&(_, part)| part > 0.01).collect();
        self.problem.operator().map(|_, index| {
            let fibre = |mode: usize| {
                index
                    .iter()
                    .enumerate()
                    .map(move |(other, &position)| if other == mode { usize::MAX } else { position })
            };
            hashed(salt, index.iter().copied()) < share * lone
                || whole.iter().any(|&(mode, part)| hashed(salt, fibre(mode)) < share * part)
        })
    }

    /// Adds shifted copies of the gaps, thinned box by box, until enough is held out.
    fn shift(
        &self,
        share: f64,
        mask: &Mask,
        mut sides: Vec<usize>,
        stream: &mut Stream,
    ) -> Result<Vec<bool>> {
        let (mut held, mut reached) = (vec![false; self.problem.measurements().len()], 0.0);
        for _ in 0..MAX_SHIFTS {
            let (salt, kept_boxes) = (stream.index(usize::MAX), (share - reached) / self.missing);
            let shifts: Vec<usize> = mask.shape.iter().map(|&size| stream.index(size)).collect();
            let mut grown = held.clone();
            self.problem.operator().for_each(|entry, index| {
                let moved = || {
                    index
                        .iter()
                        .zip(&shifts)
                        .zip(&mask.shape)
                        .map(|((position, shift), size)| (position + shift) % size)
                };
                grown[entry] |= !mask.at(mask.offset(moved()))
                    && hashed(salt, moved().zip(&sides).map(|(position, side)| position / side)) < kept_boxes;
            });
            let grown_share = self.problem.sum_value(grown.iter().filter(|&&held| held).count() as f64)?
                / self.problem.measurement_count() as f64;
            if grown_share <= (3.0 * share).max(0.35) {
                (held, reached) = (grown, grown_share);
            } else if let Some(longest) = (0..sides.len()).max_by_key(|&mode| {
                ((sides[mode] - 1) * 16 / mask.shape[mode], std::cmp::Reverse(mask.shape[mode]))
            }) {
                // Where gaps are nearly as wide as the tensor, one box is too much.
                sides[longest] = sides[longest].div_ceil(2);
            }
            if reached >= 0.8 * share {
                break;
            }
        }
        Ok(if reached > 0.0 { held } else { self.scatter(share, &[], stream) })
    }
}

/// Whether the last mode is of two slices that are observed at the same places, as the parts of complex values are.
fn come_in_pairs(problem: &Problem<Entries>) -> Result<bool> {
    if problem.shape().last() != Some(&2) {
        return Ok(false);
    }
    let (mut first, mut is_broken) = (0, problem.measurements().len() % 2 == 1);
    problem.operator().for_each_offset(|entry, offset| {
        first = if entry % 2 == 0 { offset / 2 * 2 } else { first };
        is_broken |= offset != first + entry % 2;
    });
    Ok(problem.sum_value(f64::from(is_broken))? == 0.0)
}

/// The indices that are kept, and those that are held out.
pub(crate) fn partition(held: &[bool]) -> (Vec<usize>, Vec<usize>) {
    (0..held.len()).partition(|&row| !held[row])
}
