//! Choosing entries to hold out, in the pattern of the real gaps.
//!
//! A lone missing entry is far easier to fill than one in a long gap, so an error measured on lone
//! entries would flatter. Where the gaps come in runs or patches, the mask is shifted at random
//! and the observed entries that fall under its gaps are held out. Every choice depends on an
//! entry's coordinates alone, so it is the same however the entries are split among processes.

use ndarray::ArrayD;
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Error, Result};

/// Below this observed share the mask is not stored, and gaps count as scattered.
const MIN_MASK_SHARE: f64 = 0.02;
/// A mode has runs if gaps begin along it at less than this share of the rate that chance gives.
const RUNS: f64 = 0.75;
/// Bits of the mask in each word. An `f64` holds that many exactly, so the words can be summed over processes.
const WORD_BITS: usize = 52;
const MAX_SHIFTS: usize = 100;

/// A number in [0, 1) that depends only on the salt and the key.
pub(crate) fn draw(salt: usize, key: impl IntoIterator<Item = usize>) -> f64 {
    let mix = |state: u64, part: usize| {
        let state = (state ^ part as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        state ^ (state >> 29)
    };
    (mix(mix(key.into_iter().fold(salt as u64, mix), 1), 2) >> 11) as f64 / (1_u64 << 53) as f64
}

struct Mask {
    words: Vec<u64>,
    shape: Vec<usize>,
}

impl Mask {
    fn new(problem: &Problem<Entries>) -> Result<Self> {
        let mut mask = Self {
            words: vec![0; problem.shape().iter().product::<usize>().div_ceil(WORD_BITS)],
            shape: problem.shape().to_vec(),
        };
        problem.operator().for_each(|_, index| {
            let offset = mask.offset(index.iter().copied());
            mask.words[offset / WORD_BITS] |= 1 << (offset % WORD_BITS);
        });
        let mut words: Vec<f64> = mask.words.iter().map(|&word| word as f64).collect();
        problem.sum(&mut words)?;
        Ok(Self { words: words.into_iter().map(|word| word as u64).collect(), ..mask })
    }

    /// Makes these places count as no gaps.
    fn cover(&mut self, places: &ArrayD<bool>) -> Result<()> {
        let places = places.broadcast(&self.shape[..]).ok_or_else(|| {
            Error::invalid(
                "the shape of the places left out",
                format!("{:?}", places.shape()),
                format!("the tensor's is {:?}", self.shape),
            )
        })?;
        for (offset, &is_left_out) in places.iter().enumerate() {
            self.words[offset / WORD_BITS] |= u64::from(is_left_out) << (offset % WORD_BITS);
        }
        Ok(())
    }

    fn share(&self) -> f64 {
        self.words.iter().map(|word| f64::from(word.count_ones())).sum::<f64>()
            / self.shape.iter().product::<usize>() as f64
    }

    fn offset(&self, index: impl Iterator<Item = usize>) -> usize {
        index.zip(&self.shape).fold(0, |offset, (position, size)| offset * size + position)
    }

    fn at(&self, offset: usize) -> bool {
        self.words[offset / WORD_BITS] >> (offset % WORD_BITS) & 1 == 1
    }

    /// For `mode`, from a sample of its fibres: the share that are empty, and the share of observed
    /// entries that a gap follows.
    fn survey(&self, mode: usize) -> (f64, f64) {
        let (size, stride) = (self.shape[mode], self.shape[mode + 1..].iter().product::<usize>());
        let fibres = self.shape.iter().product::<usize>() / size;
        let sample = Stream::new(0, "survey").subset(fibres, ((1 << 18) / size).max(64));
        let (mut empty, mut observed, mut gaps) = (0, 0, 0);
        for fibre in &sample {
            let at = |position: usize| {
                self.at((fibre / stride * size + position % size) * stride + fibre % stride)
            };
            let before = observed;
            for position in (0..size).filter(|&position| at(position)) {
                observed += 1;
                gaps += usize::from(!at(position + 1));
            }
            empty += usize::from(observed == before);
        }
        (empty as f64 / sample.len() as f64, gaps as f64 / observed.max(1) as f64)
    }
}

enum Pattern {
    /// For each mode, the share of the missing entries that lie in its wholly missing fibres. The rest are lone.
    Scattered(Vec<f64>),
    /// The mask, and the sides of a box that is several gaps wide.
    Clustered(Mask, Vec<usize>),
}

pub(crate) struct Gaps<'a> {
    problem: &'a Problem<Entries>,
    missing: f64,
    pattern: Pattern,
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
            return Ok(Self { problem, missing, pattern: Pattern::Scattered(Vec::new()) });
        };
        let surveys: Vec<_> = (0..shape.len()).map(|mode| mask.survey(mode)).collect();
        let side = |(&(_, onsets), &size): (&(f64, f64), &usize)| {
            if onsets < RUNS * missing {
                ((8.0 * missing / (observed * onsets)) as usize).clamp(1, size)
            } else {
                1
            }
        };
        let sides: Vec<usize> = surveys.iter().zip(shape).map(side).collect();
        let pattern = if sides.iter().any(|&side| side > 1) {
            Pattern::Clustered(mask, sides)
        } else {
            let beyond_chance = |(&(empty, _), &size): (&(f64, f64), &usize)| {
                (empty - missing.powi(size as i32)).max(0.0) / missing
            };
            Pattern::Scattered(surveys.iter().zip(shape).map(beyond_chance).collect())
        };
        Ok(Self { problem, missing, pattern })
    }

    /// Whether each of this process's entries is held out. About `share` of them are.
    pub(crate) fn hold_out(&self, share: f64, stream: &mut Stream) -> Result<Vec<bool>> {
        match &self.pattern {
            Pattern::Scattered(fibres) => Ok(self.scatter(share, fibres, stream)),
            Pattern::Clustered(mask, sides) => self.shift(share, mask, sides, stream),
        }
    }

    fn scatter(&self, share: f64, fibres: &[f64], stream: &mut Stream) -> Vec<bool> {
        let (salt, lone) = (stream.index(usize::MAX), (1.0 - fibres.iter().sum::<f64>()).max(0.0));
        let whole: Vec<(usize, f64)> =
            fibres.iter().copied().enumerate().filter(|&(_, part)| part > 0.01).collect();
        let mut held = Vec::with_capacity(self.problem.measurements().len());
        self.problem.operator().for_each(|_, index| {
            let fibre = |mode: usize| {
                index
                    .iter()
                    .enumerate()
                    .map(move |(other, &position)| if other == mode { usize::MAX } else { position })
            };
            held.push(
                draw(salt, index.iter().copied()) < share * lone
                    || whole.iter().any(|&(mode, part)| draw(salt, fibre(mode)) < share * part),
            );
        });
        held
    }

    /// Adds shifted copies of the gaps, thinned box by box, until enough is held out.
    fn shift(&self, share: f64, mask: &Mask, sides: &[usize], stream: &mut Stream) -> Result<Vec<bool>> {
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
                    && draw(salt, moved().zip(sides).map(|(position, side)| position / side)) < kept_boxes;
            });
            let grown_share = self.problem.sum_value(grown.iter().filter(|&&held| held).count() as f64)?
                / self.problem.measurement_count() as f64;
            if grown_share <= (3.0 * share).max(0.35) {
                (held, reached) = (grown, grown_share);
            }
            if reached >= 0.8 * share {
                break;
            }
        }
        Ok(if reached > 0.0 { held } else { self.scatter(share, &[], stream) })
    }
}

/// The indices that are kept, and those that are held out.
pub(crate) fn partition(held: &[bool]) -> (Vec<usize>, Vec<usize>) {
    (0..held.len()).partition(|&row| !held[row])
}
