//! An instrument of your own, a blur and then every other pixel: `cargo run -p retensor --example new_instrument`.

use retensor::ndarray::{Array2, array};
use retensor::operators::Map;
use retensor::tensor_core::metrics::relative_error;
use retensor::{Factored, Instrument, Options, Result, reconstruct};

fn main() -> Result<()> {
    let truth = Array2::from_shape_fn((96, 96), |(row, column)| {
        let radius = (row as f64 - 40.0).hypot(column as f64 - 55.0);
        1.0 + f64::from(radius % 24.0 < 12.0)
    });
    let (lens, even) = (array![[1.0, 2.0, 1.0], [2.0, 4.0, 2.0], [1.0, 2.0, 1.0]] / 16.0, (0..96).step_by(2));
    let even: Vec<usize> = even.collect();
    let camera =
        Instrument::new(Map::identity(&[96, 96])?.convolve(&lens)?.select(0, &even)?.select(1, &even)?)?;

    let recorded = camera.simulate(&truth, 0.0, 0)?;
    let outcome = reconstruct(&camera, &recorded, &Options::new())?;

    let enlarged = Array2::from_shape_fn((96, 96), |(row, column)| recorded[[row / 2, column / 2]]);
    let plain = relative_error(&enlarged, &truth)?;
    let error = relative_error(&outcome.model.to_dense()?, &truth.into_dyn())?;
    println!("error {error:.3}, estimated {:.3?}; {plain:.3} by repeating pixels", outcome.estimated_error);
    assert!(error < plain / 2.0);
    Ok(())
}
