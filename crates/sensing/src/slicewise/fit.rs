//! The least-squares problem of each lateral slice, in the packed Fourier domain.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis, s};
use rayon::prelude::*;
use tensor_core::linalg::{add_gram, dot, set_product, solve_gram};
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Error, Result, memory};

use crate::{Problem, Slicewise};

/// What a basis U makes of local measurements, in the model `X = U ∗ V`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SliceFit {
    /// The V that fits best.
    pub coefficients: FourierSlices,
    /// The gradient of `½‖A(U ∗ V) − y‖²` for U.
    pub gradient: FourierSlices,
    /// `A*(A(U ∗ V) − y)` on this process's slices, and zero on the others.
    pub back_projection: FourierSlices,
    /// `‖A(U ∗ V) − y‖²`.
    pub squared_residual: f64,
}

impl Problem<Slicewise<'_>> {
    /// Solves each lateral slice's least-squares problem for the n₁ × r × n₃ basis U, in one pass over the operator.
    pub fn fit_slices(&self, basis: &FourierSlices) -> Result<SliceFit> {
        fit(self, None, basis)
    }

    /// As [`fit_slices`](Self::fit_slices), but with the residual and the gradient of `fresh`, which
    /// has as many other measurements of the same slices: sample splitting.
    pub fn fit_slices_against(
        &self,
        basis: &FourierSlices,
        fresh: &Problem<Slicewise<'_>>,
    ) -> Result<SliceFit> {
        let extent = |operator: &Slicewise<'_>| {
            [&operator.shape[..], &[operator.slices.start, operator.slices.end, operator.per_slice()]]
                .concat()
        };
        Error::check_shape(
            "the fresh operator's shape, slices and count",
            &extent(fresh.operator()),
            &extent(self.operator()),
        )?;
        fit(self, Some(fresh), basis)
    }
}

/// One thread's room to work on a slice.
struct Workspace<'a> {
    blocks: &'a [Array2<f64>],
    unknowns: usize,
    /// A row for each measurement: its design, then its value, then zeros up to a width that suits [`add_gram`].
    design: Array2<f64>,
    gram: Array2<f64>,
}

impl<'a> Workspace<'a> {
    fn new(blocks: &'a [Array2<f64>], per_slice: usize) -> Self {
        let unknowns = blocks.iter().map(Array2::ncols).sum::<usize>();
        let width = (unknowns + 1).next_multiple_of(4);
        Self {
            blocks,
            unknowns,
            design: Array2::zeros((per_slice, width)),
            gram: Array2::zeros((width, width)),
        }
    }

    /// Row j of the design matrix is `Uᵀ ∗ A_j`.
    fn load(&mut self, matrices: ArrayView2<f64>, measurements: ArrayView1<f64>) -> Result<()> {
        let (mut source, mut target) = (0, 0);
        for block in self.blocks {
            let (rows, columns) = block.dim();
            let part = matrices.slice(s![source..source + rows, ..]);
            set_product(&mut self.design.slice_mut(s![.., target..target + columns]), &part.t(), block)?;
            (source, target) = (source + rows, target + columns);
        }
        self.design.column_mut(target).assign(&measurements);
        Ok(())
    }

    fn solve(&mut self) -> Result<Array1<f64>> {
        let count = self.unknowns;
        self.gram.fill(0.0);
        add_gram(&mut self.gram, &self.design)?;
        Ok(solve_gram(
            &self.gram.slice(s![..count, ..count]),
            &self.gram.slice(s![..count, count..=count]).t(),
        )?
        .remove_axis(Axis(0)))
    }

    /// Writes `Σ_j residual_j A_j`, and returns the squared residual.
    fn back_project(
        &self,
        matrices: ArrayView2<f64>,
        solution: &Array1<f64>,
        out: ArrayViewMut1<f64>,
    ) -> Result<f64> {
        let mut residual = Array2::zeros((self.design.nrows(), 1));
        set_product(
            &mut residual,
            &self.design.slice(s![.., ..self.unknowns]),
            &solution.view().insert_axis(Axis(1)),
        )?;
        residual -= &self.design.slice(s![.., self.unknowns..=self.unknowns]);
        set_product(&mut out.insert_axis(Axis(1)), &matrices, &residual)?;
        dot(&residual, &residual)
    }
}

/// Slice × packed column, as the Fourier slices of a tensor with these lateral slices.
fn assemble(columns: Array2<f64>, tube_len: usize) -> Result<FourierSlices> {
    let shape = (columns.nrows(), tube_len, columns.ncols() / tube_len);
    FourierSlices::from_packed(&columns.into_shape_with_order(shape)?.permuted_axes([1, 2, 0]))
}

/// Fits V to the problem's measurements. The residual and the gradient are those of `fresh` if
/// given; otherwise they come from the same pass, while each slice's matrices are in cache.
fn fit(
    problem: &Problem<Slicewise<'_>>,
    fresh: Option<&Problem<Slicewise<'_>>>,
    basis: &FourierSlices,
) -> Result<SliceFit> {
    let ([rows, slices, tube_len], rank) = (problem.operator().shape, basis.shape()[1]);
    Error::check_shape("the basis", &basis.shape(), &[rows, rank, tube_len])?;
    let (blocks, own) = (basis.packed_blocks(), problem.operator().slices());
    let (matrices, measurements) = (problem.operator().packed_matrices(), problem.measurements_by_slice()?);
    let (mut coefficients, mut back_projection) =
        (Array2::zeros((slices, rank * tube_len)), Array2::zeros((slices, rows * tube_len)));
    let (mut own_coefficients, mut own_projection) =
        (coefficients.slice_mut(s![own.clone(), ..]), back_projection.slice_mut(s![own, ..]));
    let tasks =
        own_coefficients.outer_iter_mut().into_par_iter().zip(own_projection.outer_iter_mut()).enumerate();
    let squares = tasks.map_init(
        || Workspace::new(&blocks, measurements.ncols()),
        |workspace, (slice, (mut coefficients, projection))| {
            if let Some(next) = matrices.outer_iter().nth(slice + 1).and_then(|next| next.to_slice()) {
                memory::load_ahead(next);
            }
            let mut matrices = matrices.index_axis(Axis(0), slice);
            workspace.load(matrices, measurements.row(slice))?;
            let solution = workspace.solve()?;
            coefficients.assign(&solution);
            if let Some(fresh) = fresh {
                matrices = fresh.operator().packed_matrices().index_axis_move(Axis(0), slice);
                workspace.load(matrices, fresh.measurements_by_slice()?.row(slice))?;
            }
            workspace.back_project(matrices, &solution, projection)
        },
    );
    let squared_residual = problem.sum_value(squares.collect::<Result<Vec<f64>>>()?.iter().sum())?;
    let coefficients = assemble(problem.sum_array(coefficients)?, tube_len)?;
    let back_projection = assemble(back_projection, tube_len)?;
    let own_gradient = back_projection.product(&coefficients.transpose())?;
    Ok(SliceFit {
        gradient: FourierSlices::from_packed(&problem.sum_array(own_gradient.to_packed())?)?,
        coefficients,
        back_projection,
        squared_residual,
    })
}
