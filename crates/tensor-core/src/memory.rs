//! Refusing an allocation that cannot succeed, instead of aborting in it.

use ndarray::{ArrayD, IxDyn};
use sysinfo::System;

use crate::{Error, Result};

/// Below this many bytes, asking the system costs more than it can save.
const ALWAYS_FITS: f64 = 2.5e8;

/// Fails with [`Error::OutOfMemory`] if an `f64` array of this shape would not fit in memory.
pub fn check_fits(what: &'static str, shape: &[usize]) -> Result<()> {
    let needed = shape.iter().map(|&size| size as f64).product::<f64>() * size_of::<f64>() as f64;
    if needed <= ALWAYS_FITS {
        return Ok(());
    }
    let available = available_bytes();
    if needed > available {
        return Err(Error::OutOfMemory { what, needed, available });
    }
    Ok(())
}

/// An array of zeros, if it fits in memory.
pub fn zeros(what: &'static str, shape: &[usize]) -> Result<ArrayD<f64>> {
    check_fits(what, shape)?;
    Ok(ArrayD::zeros(IxDyn(shape)))
}

fn available_bytes() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    let machine = match system.available_memory() {
        0 => isize::MAX as u64,
        bytes => bytes,
    };
    // A container's "free" figure counts its file cache as used, so take its limit instead.
    let container =
        system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    machine.min(container) as f64
}
