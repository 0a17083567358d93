//! The orthogonal transform from a tile's entries to its coefficients.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use ndarray::{ArrayView, IxDyn, ShapeBuilder};
use rustdct::{DctPlanner, TransformType2And3};
use tensor_core::linalg::eigh;
use tensor_core::{Result, mode_inner};

use crate::kernels::vector::butterflies;
use crate::kernels::{Buffer, Layout, ModeMatrix};

/// Beyond this size the fast cosine transform beats the product with its matrix.
pub(crate) const LONG: usize = 256;
/// Below this size, a pass for the sums and differences costs what it saves.
const MIN_MIRRORED: usize = 24;

/// The basis along one axis of a tile.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Basis {
    Cosine,
    Fourier,
    Learned,
    Identity,
}

#[derive(Clone)]
enum Factor {
    Identity,
    Matrices(Arc<[ModeMatrix; 2]>),
    /// Even cosines see only the sums of mirrored entries, and odd ones their differences. That halves the work.
    Mirrored(Arc<[ModeMatrix; 2]>),
    FastCosine(Arc<dyn TransformType2And3<f32>>),
}

impl Factor {
    /// From the entries of the matrix whose rows are the basis vectors.
    fn of(layout: &Layout, axis: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let inverse = ModeMatrix::new(layout, axis, |row, column| entry(column, row));
        Self::Matrices(Arc::new([ModeMatrix::new(layout, axis, entry), inverse]))
    }
}

/// Clones share their matrices.
#[derive(Clone)]
pub(super) struct Transform {
    layout: Layout,
    factors: Vec<Factor>,
    learned: Vec<usize>,
    /// For each Fourier axis after the first, the fours of coefficients that [`join_waves`] mixes.
    quartets: Arc<Vec<Vec<[u32; 4]>>>,
    scratch: Buffer,
    line: Vec<f32>,
}

/// Whether the cosines along an axis take the form of [`Factor::Mirrored`].
fn is_mirrored(layout: &Layout, axis: usize) -> bool {
    let side = layout.sides()[axis];
    (MIN_MIRRORED..=LONG).contains(&side)
        && side.is_multiple_of(2 * if layout.strides()[axis] == 1 { Layout::padded(1) } else { 1 })
}

/// The number of the cosine that a coefficient belongs to. In the mirrored form the even ones come first.
pub(super) fn cosine_at(layout: &Layout, axis: usize, index: usize) -> usize {
    let side = layout.sides()[axis];
    if is_mirrored(layout, axis) { 2 * index % side + 2 * index / side } else { index }
}

/// The signed frequency of a Fourier coefficient.
pub(super) fn frequency(index: usize, side: usize) -> f64 {
    if 2 * index > side { index as f64 - side as f64 } else { index as f64 }
}

impl Transform {
    pub(super) fn new(layout: &Layout, bases: &[Basis]) -> Self {
        let factor = |(axis, (&basis, &side)): (usize, (&Basis, &usize))| {
            let size = side as f64;
            let cosine = |wave: usize, at: usize| {
                cosine_scale(wave, side) * (PI * wave as f64 * (at as f64 + 0.5) / size).cos()
            };
            match basis {
                Basis::Cosine if side > LONG => Factor::FastCosine(DctPlanner::new().plan_dct2(side)),
                Basis::Cosine if is_mirrored(layout, axis) => {
                    let entry = |index: usize, at: usize| {
                        cosine(cosine_at(layout, axis, index), at.min(side - 1 - at))
                    };
                    let inverse = ModeMatrix::block_diagonal(layout, axis, 2, |at, index| entry(index, at));
                    Factor::Mirrored(Arc::new([ModeMatrix::block_diagonal(layout, axis, 2, entry), inverse]))
                }
                Basis::Cosine => Factor::of(layout, axis, cosine),
                Basis::Fourier => Factor::of(layout, axis, |wave, at| {
                    let (sine, cosine) = (TAU * (wave * at) as f64 / size).sin_cos();
                    (sine + cosine) / size.sqrt()
                }),
                Basis::Learned | Basis::Identity => Factor::Identity,
            }
        };
        let factors: Vec<Factor> = bases.iter().zip(layout.sides()).enumerate().map(factor).collect();
        let axes_of = |wanted| (0..bases.len()).filter(|&axis| bases[axis] == wanted).collect::<Vec<_>>();
        let (waves, line_len) = (axes_of(Basis::Fourier), |factor: &Factor| match factor {
            Factor::FastCosine(plan) => plan.get_scratch_len(),
            Factor::Identity | Factor::Matrices(_) | Factor::Mirrored(_) => 0,
        });
        Self {
            line: vec![0.0; factors.iter().map(line_len).max().unwrap_or(0)],
            quartets: Arc::new(
                (1..waves.len()).map(|next| quartets(layout, &waves[..next], waves[next])).collect(),
            ),
            learned: axes_of(Basis::Learned),
            scratch: layout.scratch(),
            layout: layout.clone(),
            factors,
        }
    }

    /// Takes each learned basis from the eigenvectors of the tile's Gram matrix, largest first.
    pub(super) fn learn(&mut self, values: &[f32]) -> Result<()> {
        if self.learned.is_empty() {
            return Ok(());
        }
        let shape = IxDyn(self.layout.sides()).strides(IxDyn(self.layout.strides()));
        let tile = ArrayView::from_shape(shape, values)?.mapv(f64::from);
        for &axis in &self.learned {
            let vectors = eigh(&mode_inner(&tile, &tile, axis)?)?.1;
            self.factors[axis] = Factor::of(&self.layout, axis, |vector, at| vectors[(at, vector)]);
        }
        Ok(())
    }

    pub(super) fn forward(&mut self, values: &mut [f32]) {
        self.separable(values, false);
        self.quartets.iter().for_each(|quartets| join_waves(values, quartets));
    }

    pub(super) fn inverse(&mut self, values: &mut [f32]) {
        self.quartets.iter().rev().for_each(|quartets| join_waves(values, quartets));
        self.separable(values, true);
    }

    fn separable(&mut self, values: &mut [f32], is_inverse: bool) {
        for (axis, factor) in self.factors.iter().enumerate() {
            match factor {
                Factor::Identity => {}
                Factor::Matrices(pair) => pair[usize::from(is_inverse)].apply(values, &mut self.scratch),
                Factor::Mirrored(pair) => {
                    let (side, stride) = (self.layout.sides()[axis], self.layout.strides()[axis]);
                    if is_inverse {
                        pair[1].apply(values, &mut self.scratch);
                        butterflies(values, side, stride);
                    } else {
                        butterflies(values, side, stride);
                        pair[0].apply(values, &mut self.scratch);
                    }
                }
                Factor::FastCosine(plan) => {
                    self.layout.map_fibres(axis, values, &mut self.scratch, |fibre| {
                        // The library's transforms are not normalized, and its inverse halves the first term.
                        let scale = cosine_scale(1, fibre.len()) as f32;
                        if is_inverse {
                            fibre[0] *= std::f32::consts::SQRT_2;
                            plan.process_dct3_with_scratch(fibre, &mut self.line);
                        } else {
                            plan.process_dct2_with_scratch(fibre, &mut self.line);
                            fibre[0] /= std::f32::consts::SQRT_2;
                        }
                        fibre.iter_mut().for_each(|value| *value *= scale);
                    })
                }
            }
        }
    }
}

fn cosine_scale(wave: usize, side: usize) -> f64 {
    (if wave == 0 { 1.0 } else { 2.0 } / side as f64).sqrt()
}

/// The coefficients at (a, b), (−a, b), (a, −b) and (−a, −b), for a over the `joined` axes and b along `axis`.
fn quartets(layout: &Layout, joined: &[usize], axis: usize) -> Vec<[u32; 4]> {
    let (sides, strides) = (layout.sides(), layout.strides());
    let negated = |offset: usize, axes: &[usize]| {
        axes.iter().fold(offset, |offset, &axis| {
            let within = axis.checked_sub(1).map_or(offset, |outer| offset % strides[outer]);
            let index = within / strides[axis];
            offset - index * strides[axis] + (sides[axis] - index) % sides[axis] * strides[axis]
        })
    };
    let last = sides.len() - 1;
    let entries = layout.fibres(last).flat_map(|row| row..row + sides[last]);
    let quartet = |own| {
        let first = negated(own, joined);
        [own, first, negated(own, &[axis]), negated(first, &[axis])].map(|offset| offset as u32)
    };
    entries.map(quartet).filter(|&[own, first, second, _]| own < first && own < second).collect()
}

/// Turns products of Hartley waves into plane waves, which tell the two diagonals apart. It is its own inverse.
fn join_waves(values: &mut [f32], quartets: &[[u32; 4]]) {
    for quartet in quartets {
        let [own, first, second, both] = quartet.map(|offset| offset as usize);
        let shift = 0.5 * (values[first] + values[second] - values[own] - values[both]);
        values[own] += shift;
        values[both] += shift;
        values[first] -= shift;
        values[second] -= shift;
    }
}
