//! Whether zero frequency is where it should be.

use tensor_core::{Error, Result};

use crate::frame::Frame;
use crate::modes::Modes;
use crate::sampling::Points;

/// An image has most of its energy at low frequencies. This many times as much at the edge is no accident.
const OFF_CENTRE: f64 = 4.0;
/// The share of a mode that is its centre, and the share that is its edge.
const BAND: f32 = 0.125;

pub(super) fn check_centred<'a>(frames: impl Iterator<Item = &'a Frame>, image: &Modes) -> Result<()> {
    // For each mode, the energy and the number of the samples at the centre and at the edge.
    let (mut bands, mut count) = (vec![[[0.0_f64; 2]; 2]; image.0.len()], 0);
    for frame in frames {
        let Points { frequencies, shape, .. } = &frame.sampling.points;
        count += frequencies.nrows();
        for (point, &value) in frequencies.rows().into_iter().zip(frame.values.row(0)) {
            for ((bands, frequency), &size) in bands.iter_mut().zip(point).zip(shape) {
                let distance = (2.0 * frequency / size as f32).abs();
                if !(BAND..1.0 - BAND).contains(&distance) {
                    let [energy, count] = &mut bands[usize::from(distance > 0.5)];
                    (*energy, *count) = (*energy + operators::Element::widen(value).norm_sqr(), *count + 1.0);
                }
            }
        }
    }
    if count == 0 {
        return Err(Error::NoMeasurements);
    }
    let is_off =
        |[centre, edge]: &[[f64; 2]; 2]| edge[0] / edge[1] > OFF_CENTRE * centre[0] / centre[1].max(1.0);
    let off: Vec<&str> = image
        .0
        .iter()
        .zip(&bands)
        .filter(|(_, bands)| is_off(bands))
        .map(|(mode, _)| mode.name.as_str())
        .collect();
    if off.is_empty() {
        return Ok(());
    }
    Err(Error::invalid(
        "k-space",
        format!("not centred (its energy lies at the ends of the mode {})", off.join(" and the mode ")),
        "zero frequency must be at ⌊N/2⌋; apply fftshift to it, and to its mask",
    ))
}
