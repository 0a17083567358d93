//! Each kind of instrument as a map, and the tensor that a shape of measurements implies. All in the usual order of modes.

use ndarray::{ArrayViewD, Axis, Ix2};
use operators::Map;
use tensor_core::{Error, Result};

use super::PatternOrder;

fn misfit(mask: &[usize], other: &str, shape: &[usize], cause: String) -> Error {
    Error::invalid("the mask", format!("of shape {mask:?}"), format!("the {other} shape {shape:?}; {cause}"))
}

/// Why a mask's rows and columns may not be those of the measurements.
fn likely_cause(mask: &[usize], measured: &[usize], third: &str) -> Option<String> {
    let plane = |shape: &[usize], first: usize| shape.get(first..first + 2).map(<[usize]>::to_vec);
    let is_frames_first = [(1, 0), (1, 1), (0, 1)].iter().any(|&(own, other)| {
        plane(mask, own).zip(plane(measured, other)).is_some_and(|(own, other)| {
            own[0] == other[0] && (own[1] == other[1] || third == "band" && own[1] < other[1])
        })
    });
    if is_frames_first {
        Some(format!(
            "the {third}s seem to come first, so give the order of the modes as {third},row,column, for both arrays"
        ))
    } else if mask.len() > 1 && mask[0] != mask[1] && plane(measured, 0) == Some(vec![mask[1], mask[0]]) {
        Some("one of the two seems to be transposed".to_owned())
    } else {
        None
    }
}

pub(super) fn snapshot_shape(mask: &[usize], measured: &[usize]) -> Result<Vec<usize>> {
    match (mask, measured) {
        (&[rows, columns, frames], [_, _] | [_, _, _]) if measured[..2] == [rows, columns] => {
            Ok(vec![rows, columns, frames * measured.get(2).unwrap_or(&1)])
        }
        _ => {
            let is_wider =
                mask.len() > 1 && measured.len() == 2 && mask[0] == measured[0] && mask[1] < measured[1];
            let spectral = is_wider
                .then(|| "they are wider than the mask, as those of the instrument cassi are".to_owned());
            let cause = likely_cause(mask, measured, "frame").filter(|_| mask.len() == 3).or(spectral);
            let usual = "the mask must be rows × columns × frames, and the measurements rows × columns, and perhaps × snapshots";
            Err(misfit(mask, "measurements have", measured, cause.unwrap_or_else(|| usual.to_owned())))
        }
    }
}

pub(super) fn snapshot(mask: &ArrayViewD<'_, f64>, shape: &[usize]) -> Result<Map<'static>> {
    let (&[rows, columns, frames], &[.., total]) = (mask.shape(), shape) else {
        return Err(misfit(
            mask.shape(),
            "video has",
            shape,
            "both must be rows × columns × frames".to_owned(),
        ));
    };
    if shape != [rows, columns, total] || !total.is_multiple_of(frames) {
        let usual = "it must have the mask's rows and columns, and a multiple of its frames".to_owned();
        return Err(misfit(
            mask.shape(),
            "video has",
            shape,
            likely_cause(mask.shape(), shape, "frame")
                .filter(|_| shape[..2] != [rows, columns])
                .unwrap_or(usual),
        ));
    }
    let summed = Map::identity(shape)?
        .reshape(&[rows, columns, total / frames, frames])?
        .multiply(&mask.view().insert_axis(Axis(2)))?
        .sum(3)?;
    if total == frames { summed.reshape(&[rows, columns]) } else { Ok(summed) }
}

/// The cube's shape, and the mode along which its bands are moved.
pub(super) fn cassi_shape(mask: &[usize], measured: &[usize], shift: f64) -> Result<(Vec<usize>, usize)> {
    let refusal = |cause: String| misfit(mask, "measurements have", measured, cause);
    let along = (0..2).find(|&along| {
        measured.len() == 2
            && matches!(mask.len(), 2 | 3)
            && measured[along] > mask[along]
            && measured[1 - along] == mask[1 - along]
    });
    let Some(along) = along else {
        let usual = "they must be one picture, longer than the mask on one side and equal to it on the other";
        return Err(refusal(
            likely_cause(mask, measured, "band")
                .filter(|_| mask.len() == 3)
                .unwrap_or_else(|| usual.to_owned()),
        ));
    };
    let spread = measured[along] - mask[along];
    let steps = mask.get(2).map_or((spread as f64 / shift.abs() + 1e-9).floor(), |bands| (bands - 1) as f64);
    if (steps * shift.abs() - 1e-9).ceil() != spread as f64 {
        let fitting: Vec<String> = (1..=8)
            .filter(|step| {
                spread.is_multiple_of(*step) && mask.get(2).is_none_or(|&bands| spread / step + 1 == bands)
            })
            .map(|step| format!("{step} for {} bands", spread / step + 1))
            .collect();
        let advice = if fitting.is_empty() {
            String::new()
        } else {
            format!("; a shift that fits is {}", fitting.join(", or "))
        };
        return Err(refusal(format!(
            "the {spread} pixels between them do not fit a shift of {shift} for each band{advice}"
        )));
    }
    Ok((vec![mask[0], mask[1], steps as usize + 1], along))
}

pub(super) fn cassi(
    mask: &ArrayViewD<'_, f64>,
    shape: &[usize],
    shift: f64,
    along: usize,
) -> Result<Map<'static>> {
    if shape.len() != 3 || mask.ndim() < 2 || !shape.starts_with(mask.shape()) {
        let usual = "it must be rows × columns × bands, with the mask's rows and columns".to_owned();
        return Err(misfit(
            mask.shape(),
            "cube has",
            shape,
            likely_cause(mask.shape(), shape, "band").unwrap_or(usual),
        ));
    }
    Map::identity(shape)?.multiply(mask)?.sum_sheared(2, along, shift)
}

pub(super) fn blocks(matrix: &ArrayViewD<'_, f64>, shape: &[usize]) -> Result<Map<'static>> {
    let sides = match *matrix.shape() {
        [_, rows, columns] => [rows, columns],
        [_, pixels] if pixels.isqrt().pow(2) == pixels => [pixels.isqrt(); 2],
        _ => {
            let requirement = "it must be measurements × the pixels of a square block, or measurements × rows × columns; it may be transposed";
            return Err(Error::invalid("the matrix", format!("of shape {:?}", matrix.shape()), requirement));
        }
    };
    let matrix = matrix.to_shape((matrix.shape()[0], sides[0] * sides[1]))?.into_dimensionality::<Ix2>()?;
    Map::identity(shape)?.blocks(sides)?.mode_product(1, &matrix)
}

/// Over the first two modes of `measured`, or over the whole tensor if that is a vector.
pub(super) fn hadamard(shape: &[usize], measured: &[usize], order: PatternOrder) -> Result<Map<'static>> {
    (0..measured.len().min(2)).try_fold(Map::identity(shape)?.reshape(measured)?, |map, mode| {
        let (size, map) = (measured[mode], map.hadamard(mode)?);
        // The row with k changes of sign has the Gray code of k, read backward, as its number.
        let row = |changes: usize| {
            (changes ^ (changes >> 1)).reverse_bits().checked_shr(usize::BITS - size.ilog2()).unwrap_or(0)
        };
        match order {
            PatternOrder::Natural => Ok(map),
            PatternOrder::Sequency => map.select(mode, &(0..size).map(row).collect::<Vec<_>>()),
        }
    })
}
