//! Large allocations: refusing one that cannot succeed, and making the others cheap.

mod limits;

use std::cell::Cell;

use ndarray::{ArrayD, IxDyn};

use crate::{Error, Result};

/// Below this many bytes, asking the system costs more than it can save.
const ALWAYS_FITS: f64 = 2.5e8;
/// Under a limit of its own, a process asks about anything above this share of it.
const NOTABLE: f64 = 0.02;

/// Fails with [`Error::OutOfMemory`] if an `f64` array of this shape would not fit in memory.
pub fn check_fits(what: &'static str, shape: &[usize]) -> Result<()> {
    let needed = shape.iter().map(|&size| size as f64).product::<f64>() * size_of::<f64>() as f64;
    if needed <= 1e6 || needed <= ALWAYS_FITS.min(NOTABLE * limits::least()) {
        return Ok(());
    }
    let available = limits::available();
    if needed > available {
        return Err(Error::OutOfMemory { what, needed, available });
    }
    Ok(())
}

/// An array of zeros, if it fits in memory.
pub fn zeros(what: &'static str, shape: &[usize]) -> Result<ArrayD<f64>> {
    check_fits(what, shape)?;
    Ok(ArrayD::from_shape_vec(IxDyn(shape), zeroed(shape.iter().product()))?)
}

/// A vector of zeros. On Linux a large one asks for huge pages, which are several times faster to touch first.
pub fn zeroed<T: Clone + Default>(len: usize) -> Vec<T> {
    let values = vec![T::default(); len];
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(values.as_ptr().cast(), size_of_val(values.as_slice()));
    values
}

/// An empty vector with room for `len` items, in huge pages like [`zeroed`].
pub fn with_capacity<T>(len: usize) -> Vec<T> {
    let values = Vec::<T>::with_capacity(len);
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(values.as_ptr().cast(), len * size_of::<T>());
    values
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn ask_for_huge_pages(start: *const u8, bytes: usize) {
    const HUGE_PAGE: usize = 1 << 21;
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let whole = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if whole > 0 {
        // SAFETY: the range lies in one live allocation, and this advice never changes its contents.
        // If the system refuses, the pages stay as they are.
        unsafe { libc::madvise(start.wrapping_add(skipped).cast_mut().cast(), whole, libc::MADV_HUGEPAGE) };
    }
}

thread_local! {
    /// The addresses that [`load_ahead`] has still to load. They are never read through.
    pub(crate) static AHEAD: Cell<(*const u8, *const u8)> = const { Cell::new((std::ptr::null(), std::ptr::null())) };
}

/// Hands the heap's free pages back to the system. glibc keeps them, and takes new ones for an array that is larger than any so far.
#[allow(unsafe_code)]
pub fn release_free() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes no pointer, and leaves all allocated memory as it is.
    unsafe {
        libc::malloc_trim(0)
    };
}

/// Has this thread's next small matrix products bring `values` into cache while they compute. It is only a hint.
pub fn load_ahead(values: &[f64]) {
    AHEAD.set((values.as_ptr().cast(), values.as_ptr_range().end.cast()));
}

#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch_line(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it is a hint that never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    let _ = address;
}
