//! Tucker and CP models as the tree walk sees them.
//!
//! Every node of the tree has a vector: the model contracted with the factor rows of its prefix.
//! The root's is the core, or the weights. A form says how a node's vector gives its children's.

use ndarray::{Array1, ArrayView2, ArrayViewMut2, Axis, IxDyn};
use tensor_core::linalg::{add_product, set_product};
use tensor_core::{Cp, Result, Tucker};

use crate::kernels::{Padded, padded_width};

/// A model's parameters, or a gradient with respect to them, with the last mode's rank padded.
pub(super) struct Parameters {
    pub(super) root: Padded,
    pub(super) factors: Vec<Padded>,
}

impl Parameters {
    pub(super) fn zeros_like(&self) -> Self {
        Self { root: self.root.zeros_like(), factors: self.factors.iter().map(Padded::zeros_like).collect() }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.root.add(&other.root);
        self.factors.iter_mut().zip(&other.factors).for_each(|(sum, term)| sum.add(term));
    }

    pub(super) fn into_tucker(self, ranks: &[usize]) -> Result<Tucker> {
        let core = self.root.to_array(ranks[ranks.len() - 1])?.into_shape_with_order(IxDyn(ranks))?;
        Tucker::new(
            core,
            self.factors
                .iter()
                .zip(ranks)
                .map(|(factor, &rank)| factor.to_array(rank))
                .collect::<Result<_>>()?,
        )
    }

    pub(super) fn into_cp(self, rank: usize) -> Result<Cp> {
        let weights = Array1::from(self.root.values()[..rank].to_vec());
        Cp::new(weights, self.factors.iter().map(|factor| factor.to_array(rank)).collect::<Result<_>>()?)
    }
}

/// Some children of one node.
pub(super) struct Family<'a> {
    pub(super) level: usize,
    pub(super) parent: &'a [f64],
    pub(super) indices: &'a [u32],
    /// Room for one factor row for each child. `descend` may leave something here for `ascend`.
    pub(super) scratch: &'a mut [f64],
}

pub(super) trait Form: Sync {
    fn parameters(&self) -> &Parameters;

    /// The length of the vector of a node at this level.
    fn width(&self, level: usize) -> usize;

    /// Writes the children's vectors.
    fn descend(&self, family: &mut Family<'_>, children: &mut [f64]) -> Result<()>;

    /// Given the gradients for the children's vectors, adds those for the parent's and for the level's factor.
    fn ascend(
        &self,
        family: &mut Family<'_>,
        children: &[f64],
        parent: &mut [f64],
        factor: &mut Padded,
    ) -> Result<()>;
}

pub(super) struct TuckerForm(Parameters);

impl TuckerForm {
    pub(super) fn new(model: &Tucker) -> Result<Self> {
        let last = model.ranks().len() - 1;
        let rank = model.ranks()[last];
        let root =
            Padded::new(&model.core().to_shape((model.core().len() / rank, rank))?, padded_width(rank));
        let width = |mode: usize| if mode == last { root.width } else { model.ranks()[mode] };
        let factors = model
            .factors()
            .iter()
            .enumerate()
            .map(|(mode, factor)| Padded::new(factor, width(mode)))
            .collect();
        Ok(Self(Parameters { root, factors }))
    }
}

impl Form for TuckerForm {
    fn parameters(&self) -> &Parameters {
        &self.0
    }

    fn width(&self, level: usize) -> usize {
        self.0.factors[level + 1..].iter().map(|factor| factor.width).product()
    }

    fn descend(&self, family: &mut Family<'_>, children: &mut [f64]) -> Result<()> {
        let factor = &self.0.factors[family.level];
        let (count, rank, width) = (family.indices.len(), factor.width, self.width(family.level));
        for (slot, &index) in family.scratch.chunks_exact_mut(rank).zip(family.indices) {
            slot.copy_from_slice(factor.row(index));
        }
        let rows = ArrayView2::from_shape((count, rank), &*family.scratch)?;
        set_product(
            &mut ArrayViewMut2::from_shape((count, width), children)?,
            &rows,
            &ArrayView2::from_shape((rank, width), family.parent)?,
        )
    }

    fn ascend(
        &self,
        family: &mut Family<'_>,
        children: &[f64],
        parent: &mut [f64],
        factor: &mut Padded,
    ) -> Result<()> {
        let (count, rank, width) = (family.indices.len(), factor.width, self.width(family.level));
        let children = ArrayView2::from_shape((count, width), children)?;
        let mut rows = ArrayViewMut2::from_shape((count, rank), &mut *family.scratch)?;
        add_product(&mut ArrayViewMut2::from_shape((rank, width), parent)?, &rows.t(), &children)?;
        set_product(&mut rows, &children, &ArrayView2::from_shape((rank, width), family.parent)?.t())?;
        for (row, &index) in family.scratch.chunks_exact(rank).zip(family.indices) {
            factor.row_mut(index).iter_mut().zip(row).for_each(|(sum, term)| *sum += term);
        }
        Ok(())
    }
}

pub(super) struct CpForm(Parameters);

impl CpForm {
    pub(super) fn new(model: &Cp) -> Self {
        let width = padded_width(model.rank());
        let root = Padded::new(&model.weights().view().insert_axis(Axis(0)), width);
        Self(Parameters {
            root,
            factors: model.factors().iter().map(|factor| Padded::new(factor, width)).collect(),
        })
    }
}

impl Form for CpForm {
    fn parameters(&self) -> &Parameters {
        &self.0
    }

    fn width(&self, _level: usize) -> usize {
        self.0.root.width
    }

    fn descend(&self, family: &mut Family<'_>, children: &mut [f64]) -> Result<()> {
        let factor = &self.0.factors[family.level];
        for (child, &index) in children.chunks_exact_mut(factor.width).zip(family.indices) {
            child
                .iter_mut()
                .zip(family.parent)
                .zip(factor.row(index))
                .for_each(|((child, a), b)| *child = a * b);
        }
        Ok(())
    }

    fn ascend(
        &self,
        family: &mut Family<'_>,
        children: &[f64],
        parent: &mut [f64],
        factor: &mut Padded,
    ) -> Result<()> {
        for (child, &index) in children.chunks_exact(factor.width).zip(family.indices) {
            for (sums, others) in [
                (&mut *parent, self.0.factors[family.level].row(index)),
                (factor.row_mut(index), family.parent),
            ] {
                sums.iter_mut().zip(child).zip(others).for_each(|((sum, a), b)| *sum += a * b);
            }
        }
        Ok(())
    }
}
