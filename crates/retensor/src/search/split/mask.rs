//! Which entries are observed on any process, one bit each.

use ndarray::ArrayD;
use sensing::{Entries, Problem};
use tensor_core::random::Stream;
use tensor_core::{AllReduce, Error, Result};

/// Bits of the mask in each word. An `f64` holds that many exactly, so the words can be summed over processes.
const WORD_BITS: usize = 52;

pub(super) struct Mask {
    words: Vec<u64>,
    pub(super) shape: Vec<usize>,
}

impl Mask {
    pub(super) fn new(problem: &Problem<Entries>) -> Result<Self> {
        let mut words = vec![0_u64; problem.shape().iter().product::<usize>().div_ceil(WORD_BITS)];
        let bits = words.as_mut_slice();
        problem
            .operator()
            .for_each_offset(move |_, offset| bits[offset / WORD_BITS] |= 1 << (offset % WORD_BITS));
        let mut words: Vec<f64> = words.into_iter().map(|word| word as f64).collect();
        problem.sum(&mut words)?;
        Ok(Self {
            words: words.into_iter().map(|word| word as u64).collect(),
            shape: problem.shape().to_vec(),
        })
    }

    /// Makes these places count as no gaps.
    pub(super) fn cover(&mut self, places: &ArrayD<bool>) -> Result<()> {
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

    pub(super) fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub(super) fn index(&self, offset: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.shape.len())
            .map(move |mode| offset / self.shape[mode + 1..].iter().product::<usize>() % self.shape[mode])
    }

    /// The offsets of up to `count` missing entries, drawn at random.
    pub(super) fn sample_gaps(&self, count: usize, stream: &mut Stream) -> Vec<usize> {
        let bits = |word: usize| word * WORD_BITS..self.len().min((word + 1) * WORD_BITS);
        let gaps = |word: usize| bits(word).len() - self.words[word].count_ones() as usize;
        let total = (0..self.words.len()).map(gaps).sum();
        let (mut word, mut before) = (0, 0);
        let find = |rank: usize| {
            while before + gaps(word) <= rank {
                (word, before) = (word + 1, before + gaps(word));
            }
            bits(word).filter(|&offset| !self.at(offset)).nth(rank - before)
        };
        let mut ranks = stream.subset(total, count.min(total));
        ranks.sort_unstable();
        ranks.into_iter().filter_map(find).collect()
    }

    pub(super) fn share(&self) -> f64 {
        self.words.iter().map(|word| f64::from(word.count_ones())).sum::<f64>()
            / self.shape.iter().product::<usize>() as f64
    }

    pub(super) fn offset(&self, index: impl Iterator<Item = usize>) -> usize {
        index.zip(&self.shape).fold(0, |offset, (position, size)| offset * size + position)
    }

    pub(super) fn at(&self, offset: usize) -> bool {
        self.words[offset / WORD_BITS] >> (offset % WORD_BITS) & 1 == 1
    }

    /// For `mode`, from a sample of its fibres: the share that are empty, and the share of observed
    /// entries that a gap follows.
    pub(super) fn survey(&self, mode: usize) -> (f64, f64) {
        let (size, stride) = (self.shape[mode], self.shape[mode + 1..].iter().product::<usize>());
        let fibres = self.shape.iter().product::<usize>() / size;
        let sample = Stream::new(0, "survey").subset(fibres, ((1 << 18) / size).max(64));
        let (mut empty, mut observed, mut gaps) = (0, 0, 0);
        for fibre in &sample {
            let (first, before) = (fibre / stride * size * stride + fibre % stride, observed);
            // The first entry follows the last.
            let mut follows_observed = self.at(first + (size - 1) * stride);
            for position in 0..size {
                let is_observed = self.at(first + position * stride);
                observed += usize::from(is_observed);
                gaps += usize::from(follows_observed & !is_observed);
                follows_observed = is_observed;
            }
            empty += usize::from(observed == before);
        }
        (empty as f64 / sample.len() as f64, gaps as f64 / observed.max(1) as f64)
    }
}
