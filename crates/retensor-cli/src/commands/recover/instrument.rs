//! The instrument that the flags describe.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use ndarray::ArrayD;
use retensor::Instrument;
use retensor::operators::Map;
use tensor_core::random::Stream;
use tensor_io::Sparse;

use super::read;
use crate::args::InstrumentKind::{Blocks, Cassi, Fourier, Hadamard, Snapshot};
use crate::args::{InstrumentKind, Recover};
use crate::job::Job;

const DEFAULT_SHIFT: f64 = 2.0;
const DEFAULT_FRAMES: usize = 8;

/// Refuses a flag that this instrument would ignore.
fn check_flags(kind: InstrumentKind, args: &Recover) -> Result<()> {
    let flags: [(&str, bool, &[InstrumentKind]); 6] = [
        ("--operator", args.operator.is_some(), &[Blocks]),
        ("--mask", args.mask.is_some(), &[Snapshot, Cassi, Hadamard, Fourier]),
        ("--shift", args.shift.is_some(), &[Cassi]),
        ("--order", args.order.is_some(), &[Hadamard]),
        ("--coils", args.coils.is_some(), &[Fourier]),
        ("--trajectory", args.trajectory.is_some(), &[Fourier]),
    ];
    match flags.iter().find(|(_, is_given, takers)| *is_given && !takers.contains(&kind)) {
        Some((flag, ..)) => bail!("this instrument takes no {flag}"),
        None => Ok(()),
    }
}

/// None for the scanner, whose values are complex.
pub fn camera(
    kind: InstrumentKind,
    args: &Recover,
    job: &mut Job<'_>,
) -> Result<Option<Instrument<'static>>> {
    check_flags(kind, args)?;
    let drawn = drawn_mask(kind, args)?;
    let mut needed = |path: &Option<PathBuf>, flag: &str| -> Result<ArrayD<f64>> {
        read(path.as_ref().with_context(|| format!("this instrument needs {flag}"))?, job)
    };
    let instrument = match kind {
        Fourier => return Ok(None),
        Snapshot => Instrument::snapshot(&drawn.map_or_else(|| needed(&args.mask, "--mask"), Ok)?)?,
        Cassi => Instrument::cassi(
            &drawn.map_or_else(|| needed(&args.mask, "--mask"), Ok)?,
            args.shift.unwrap_or(DEFAULT_SHIFT),
        )?,
        Blocks => Instrument::blocks(
            &needed(&args.operator, "--operator")?,
            &shape(args)?.context("this instrument needs the picture's --shape")?,
        )?,
        Hadamard => {
            let mask = args.mask.is_some().then(|| needed(&args.mask, "--mask")).transpose()?;
            Instrument::hadamard(
                args.order.unwrap_or_default(),
                mask.as_ref().map(|mask| mask.view()),
                shape(args)?.as_deref(),
            )?
        }
    };
    Ok(Some(args.modes.iter().try_fold(instrument, |instrument, names| instrument.modes(names))?))
}

/// A random mask of 0 and 1, for a simulation that is given none.
fn drawn_mask(kind: InstrumentKind, args: &Recover) -> Result<Option<ArrayD<f64>>> {
    if kind == Fourier || args.simulate.is_none() || args.mask.is_some() || args.modes.is_some() {
        return Ok(None);
    }
    let Some(&[rows, columns, frames]) = shape(args)?.as_deref() else { return Ok(None) };
    let exposure =
        (1..=DEFAULT_FRAMES).rfind(|&count| frames.is_multiple_of(count)).filter(|_| kind == Snapshot);
    let sizes: Vec<usize> = [rows, columns].into_iter().chain(exposure).collect();
    Ok(Some(Stream::new(args.job.seed, "simulated mask").uniform(sizes).round()))
}

/// `--shape`, or that of the tensor to simulate.
pub fn shape(args: &Recover) -> Result<Option<Vec<usize>>> {
    Ok(match (&args.shape, &args.simulate) {
        (None, Some(path)) => Some(tensor_io::read(path, &tensor_io::ReadOptions::new())?.shape().to_vec()),
        _ => args.shape.clone(),
    })
}

/// A sparse matrix, or a list of entries whose first index is the measurement.
pub fn of_list(list: Sparse, args: &Recover) -> Result<Instrument<'static>> {
    ensure!(!args.local, "--local needs a dense operator");
    let shape = super::matrix::unknown_shape(shape(args)?.as_deref(), &list.shape)?;
    let entries = list.coordinates.rows().into_iter().zip(&list.values).map(|(index, &value)| {
        (
            index[0],
            index.iter().zip(&list.shape).skip(1).fold(0, |column, (place, size)| column * size + place),
            value,
        )
    });
    Ok(Instrument::new(Map::identity(&shape)?.sparse(list.shape[0], entries)?)?)
}
