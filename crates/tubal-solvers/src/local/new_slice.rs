//! Recovering one more slice from a learned basis.

use ndarray::{Array2, Array3, ArrayRef1, ArrayRef3, Axis};
use sensing::{Problem, Slicewise};
use tensor_core::tproduct::FourierSlices;
use tensor_core::{Error, Result};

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
    let slice: Array3<f64> = basis.product(&problem.fit_slices(&basis)?.coefficients)?.to_tensor()?;
    Ok(slice.remove_axis(Axis(1)))
}
