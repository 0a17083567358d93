//! Seeded random numbers and random low-rank tensors.

use std::collections::HashSet;

use ndarray::{Array, Array2, Dimension, IxDyn, ShapeBuilder};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::linalg::qr;
use crate::tproduct::FourierSlices;
use crate::{Cp, Error, Ll1, Result, Truncate, Tubal, TubalRank, Tucker, TuckerRank};

/// A reproducible stream of random numbers.
#[derive(Clone, Debug)]
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// Streams with one seed and different purposes are independent, so a tensor and the
    /// operator that measures it may share a seed.
    pub fn new(seed: u64, purpose: &str) -> Self {
        let mix = |mut generator: Xoshiro256PlusPlus, byte: u8| {
            Xoshiro256PlusPlus::seed_from_u64(generator.random::<u64>() ^ u64::from(byte))
        };
        Self(purpose.bytes().fold(Xoshiro256PlusPlus::seed_from_u64(seed), mix))
    }

    /// A new stream, independent of what this one yields later.
    pub fn fork(&mut self) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(self.0.random()))
    }

    /// An array of standard normal values.
    pub fn gaussian<D: Dimension>(&mut self, shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
        Array::from_shape_simple_fn(shape, || self.0.sample(StandardNormal))
    }

    /// An array of values uniform on [0, 1).
    pub fn uniform<D: Dimension>(&mut self, shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
        Array::from_shape_simple_fn(shape, || self.0.random())
    }

    /// An index below `count`, or 0 if `count` is 0.
    pub fn index(&mut self, count: usize) -> usize {
        self.0.random_range(0..count.max(1) as u64) as usize
    }

    /// Puts the items in random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }

    /// `count` distinct indices below `total`, in ascending order; all of them if `count` is larger.
    pub fn subset(&mut self, total: usize, count: usize) -> Vec<usize> {
        let count = count.min(total);
        if count < total / 16 {
            // Floyd's algorithm: time and memory follow `count`, however large `total` is.
            let mut chosen = HashSet::with_capacity(count);
            for limit in total - count..total {
                if !chosen.insert(self.index(limit + 1)) {
                    chosen.insert(limit);
                }
            }
            let mut chosen: Vec<usize> = chosen.into_iter().collect();
            chosen.sort_unstable();
            return chosen;
        }
        let mut chosen = Vec::with_capacity(count);
        for index in 0..total {
            if self.index(total - index) < count - chosen.len() {
                chosen.push(index);
            }
        }
        chosen
    }

    /// Splits the indices below `total` into `parts` random sets of nearly equal size, each ascending.
    pub fn partition(&mut self, total: usize, parts: usize) -> Vec<Vec<usize>> {
        let parts = parts.max(1);
        let mut labels: Vec<usize> = (0..total).map(|index| index % parts).collect();
        self.shuffle(&mut labels);
        let mut sets = vec![Vec::with_capacity(total.div_ceil(parts)); parts];
        for (index, label) in labels.into_iter().enumerate() {
            sets[label].push(index);
        }
        sets
    }
}

/// A Tucker tensor with a standard normal core and uniformly random orthonormal factors.
pub fn tucker(shape: &[usize], ranks: &[usize], seed: u64) -> Result<Tucker> {
    TuckerRank::new(ranks).check_sizes(shape)?;
    let mut stream = Stream::new(seed, "tucker");
    let factors = shape
        .iter()
        .zip(ranks)
        .map(|(&size, &rank)| Ok(qr(&stream.gaussian((size, rank)))?.0))
        .collect::<Result<_>>()?;
    Tucker::new(stream.gaussian(IxDyn(ranks)), factors)
}

/// A CP tensor with standard normal factors.
pub fn cp(shape: &[usize], rank: usize, seed: u64) -> Result<Cp> {
    let mut stream = Stream::new(seed, "cp");
    Cp::from_factors(shape.iter().map(|&size| stream.gaussian((size, rank))).collect())
}

/// A block-term tensor with standard normal factors.
pub fn ll1(shape: [usize; 3], term_ranks: &[usize], seed: u64) -> Result<Ll1> {
    let mut stream = Stream::new(seed, "ll1");
    let total = term_ranks.iter().sum();
    Ll1::new(
        [(shape[0], total), (shape[1], total), (shape[2], term_ranks.len())]
            .map(|size| stream.gaussian(size)),
        term_ranks,
    )
}

/// A tensor of tubal rank `rank` whose every Fourier slice has singular values spaced evenly
/// from 1 to `1 / condition`.
pub fn tubal(shape: [usize; 3], rank: usize, condition: f64, seed: u64) -> Result<Tubal> {
    TubalRank::new(rank).check(&shape)?;
    if !(1.0..f64::INFINITY).contains(&condition) {
        return Err(Error::invalid("the condition number", condition, "it must be finite and at least 1"));
    }
    let mut stream = Stream::new(seed, "tubal");
    let mut basis =
        |size| Ok::<_, Error>(FourierSlices::new(&stream.gaussian((size, rank, shape[2])))?.qr()?.0);
    let (left, right) = (basis(shape[0])?, basis(shape[1])?);
    let spacing = (1.0 - 1.0 / condition) / (rank - 1).max(1) as f64;
    let values = Array2::from_shape_fn((shape[2] / 2 + 1, rank), |(_, index)| 1.0 - spacing * index as f64);
    Tubal::new(left.to_tensor()?, right.scale_columns(&values)?.transpose().to_tensor()?)
}

/// A number in [0, 1) that depends only on the salt and the key, such as an entry's coordinates.
#[inline]
pub fn hashed(salt: usize, key: impl IntoIterator<Item = usize>) -> f64 {
    let mix = |state: u64, part: usize| {
        let state = (state ^ part as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        state ^ (state >> 29)
    };
    (mix(mix(key.into_iter().fold(salt as u64, mix), 1), 2) >> 11) as f64 / (1_u64 << 53) as f64
}
