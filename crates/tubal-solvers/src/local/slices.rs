//! The least-squares problem of each lateral slice, in the packed Fourier domain.

use ndarray::{Array1, Array2, Array3, ArrayRef1, ArrayRef3, ArrayView1, ArrayView2, ArrayViewMut1, Axis, s};
use rayon::prelude::*;
use sensing::{Problem, Slicewise};
use tensor_core::linalg::{add_gram, dot, set_product, solve_gram};
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Error, Result, memory};

/// What a basis U makes of all the measurements.
pub(super) struct Fit {
    /// The best V.
    pub(super) coefficients: FourierSlices,
    /// The gradient of `½‖A(U ∗ V) − y‖²` for U.
    pub(super) gradient: FourierSlices,
    /// `A*(A(U ∗ V) − y)` on this process's slices, and zero on the others.
    pub(super) back_projection: FourierSlices,
    pub(super) squared_residual: f64,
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
pub(super) fn fit(
    problem: &Problem<Slicewise<'_>>,
    fresh: Option<&Problem<Slicewise<'_>>>,
    basis: &FourierSlices,
) -> Result<Fit> {
    let ([rows, rank, tube_len], slices) = (basis.shape(), sensing::Operator::shape(problem.operator())[1]);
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
            matrices
                .outer_iter()
                .nth(slice + 1)
                .and_then(|next| next.to_slice())
                .into_iter()
                .for_each(memory::load_ahead);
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
    Ok(Fit {
        gradient: FourierSlices::from_packed(&problem.sum_array(own_gradient.to_packed())?)?,
        coefficients,
        back_projection,
        squared_residual,
    })
}

/// Recovers a newly arrived n₁ × n₃ lateral slice from its own measurements and a learned basis U.
///
/// `basis` is the left factor of a solved model, and `matrices` is m × n₁ × n₃, with m ≥ r n₃.
pub fn recover_slice(
    basis: &ArrayRef3<f64>,
    matrices: &ArrayRef3<f64>,
    measurements: &ArrayRef1<f64>,
) -> Result<Array2<f64>> {
    let (rows, rank, tube_len) = basis.dim();
    Error::check_shape(
        "the array of sensing matrices",
        matrices.shape(),
        &[measurements.len(), rows, tube_len],
    )?;
    if measurements.len() < rank * tube_len {
        return Err(Error::invalid(
            "the number of measurements",
            measurements.len(),
            format!("a slice has {} unknowns at rank {rank}", rank * tube_len),
        ));
    }
    let problem =
        Problem::new(Slicewise::new(&matrices.view().insert_axis(Axis(0)))?, measurements.to_owned())?;
    let (basis, _) = FourierSlices::new(basis)?.qr()?;
    let slice: Array3<f64> = basis.product(&fit(&problem, None, &basis)?.coefficients)?.to_tensor()?;
    Ok(slice.remove_axis(Axis(1)))
}
