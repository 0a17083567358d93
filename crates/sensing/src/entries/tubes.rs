//! Tubal models at sampled entries: one tube at a time, and only the tubes that hold a sample.

use std::ops::Range;

use ndarray::{Array1, Array3, ArrayRef1, ArrayRef3};
use rayon::prelude::*;
use tensor_core::fft::{plan_real_forward, plan_real_inverse};
use tensor_core::tproduct::{Complex64, FourierSlices};
use tensor_core::{Contiguous, Error, Result, Tubal};

use super::Entries;
use super::tree::{Span, sum_over};
use crate::Misfit;

/// A factor's tubes in the Fourier domain: (row of U, or column of V) × rank × frequency.
type Spectra = Array3<Complex64>;

fn spectra(factor: &ArrayRef3<f64>) -> Result<Spectra> {
    Ok(FourierSlices::new(factor)?.slices().view().permuted_axes([1, 2, 0]).as_standard_layout().into_owned())
}

fn from_spectra(spectra: Spectra, tube_len: usize) -> Result<Array3<f64>> {
    FourierSlices::from_slices(spectra.permuted_axes([2, 0, 1]), tube_len)?.to_tensor()
}

fn factor_spectra(model: &Tubal) -> Result<[Spectra; 2]> {
    Ok([spectra(model.left())?, spectra(&model.right().view().permuted_axes([1, 0, 2]))?])
}

fn tubes(spectra: &Spectra, index: usize) -> Result<std::slice::ChunksExact<'_, Complex64>> {
    Ok(spectra.index_axis(ndarray::Axis(0), index).to_slice().contiguous()?.chunks_exact(spectra.dim().2))
}

fn failed(error: realfft::FftError) -> Error {
    Error::External(Box::new(error))
}

/// Calls `visit` with the row, the column, the entries and the model's whole tube, for each fibre of the span.
fn for_each_tube(
    entries: &Entries,
    span: &Span,
    [left, right]: &[Spectra; 2],
    mut visit: impl FnMut([usize; 2], Range<usize>, &mut [f64]) -> Result<()>,
) -> Result<()> {
    let (levels, tube_len) = (&entries.tree.levels, entries.shape[2]);
    let plan = plan_real_inverse(tube_len);
    let (mut spectrum, mut tube, mut scratch) =
        (plan.make_input_vec(), plan.make_output_vec(), plan.make_scratch_vec());
    for node in span[0].clone() {
        let fibres = levels[0].children(node);
        for fibre in fibres.start.max(span[1].start)..fibres.end.min(span[1].end) {
            let (row, column) = (levels[0].indices[node] as usize, levels[1].indices[fibre] as usize);
            spectrum.fill(Complex64::default());
            for (left, right) in tubes(left, row)?.zip(tubes(right, column)?) {
                spectrum.iter_mut().zip(left).zip(right).for_each(|((sum, a), b)| *sum += a * b);
            }
            plan.process_with_scratch(&mut spectrum, &mut tube, &mut scratch).map_err(failed)?;
            tube.iter_mut().for_each(|value| *value *= 1.0 / tube_len as f64);
            visit([row, column], levels[1].children(fibre), &mut tube)?;
        }
    }
    Ok(())
}

pub(super) fn evaluate(entries: &Entries, model: &Tubal) -> Result<Array1<f64>> {
    let factors = factor_spectra(model)?;
    let parts = entries.spans.par_iter().map(|span| {
        let mut values = Vec::with_capacity(span[2].len());
        for_each_tube(entries, span, &factors, |_, range, tube| {
            values.extend(entries.tree.positions()[range].iter().map(|&position| tube[position as usize]));
            Ok(())
        })?;
        Ok(values)
    });
    Ok(parts.collect::<Result<Vec<_>>>()?.concat().into())
}

pub(super) fn misfit(
    entries: &Entries,
    model: &Tubal,
    measurements: &ArrayRef1<f64>,
) -> Result<Misfit<Tubal>> {
    let factors = factor_spectra(model)?;
    let (squares, [left, right]) = sum_over(
        &entries.spans,
        &|spans| misfit_of_span(entries, spans.first(), &factors, measurements),
        &|first, second| {
            let ((squares, [left, right]), (more, others)) = (first?, second?);
            Ok((squares + more, [left + &others[0], right + &others[1]]))
        },
    )?;
    let tube_len = entries.shape[2];
    Ok(Misfit::new(
        squares,
        Tubal::new(from_spectra(left, tube_len)?, from_spectra(right, tube_len)?.permuted_axes([1, 0, 2]))?,
    ))
}

fn misfit_of_span(
    entries: &Entries,
    span: Option<&Span>,
    factors: &[Spectra; 2],
    measurements: &ArrayRef1<f64>,
) -> Result<(f64, [Spectra; 2])> {
    let (mut squares, mut gradients) = (0.0, factors.each_ref().map(|factor| Spectra::zeros(factor.dim())));
    let Some(span) = span else { return Ok((squares, gradients)) };
    let plan = plan_real_forward(entries.shape[2]);
    let (mut residual, mut spectrum, mut scratch) =
        (plan.make_input_vec(), plan.make_output_vec(), plan.make_scratch_vec());
    for_each_tube(entries, span, factors, |indices, range, tube| {
        residual.fill(0.0);
        for entry in range {
            let position = entries.tree.positions()[entry] as usize;
            residual[position] = tube[position] - measurements[entry];
            squares += residual[position] * residual[position];
        }
        plan.process_with_scratch(&mut residual, &mut spectrum, &mut scratch).map_err(failed)?;
        for (side, gradient) in gradients.iter_mut().enumerate() {
            let sums = gradient.index_axis_mut(ndarray::Axis(0), indices[side]).into_slice().contiguous()?;
            for (sums, other) in
                sums.chunks_exact_mut(spectrum.len()).zip(tubes(&factors[1 - side], indices[1 - side])?)
            {
                sums.iter_mut()
                    .zip(&spectrum)
                    .zip(other)
                    .for_each(|((sum, residual), other)| *sum += residual * other.conj());
            }
        }
        Ok(())
    })?;
    Ok((squares, gradients))
}
