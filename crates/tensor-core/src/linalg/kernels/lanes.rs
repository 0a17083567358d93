//! The vector operations that a tile needs.
//!
//! `pulp` has 512-bit vectors only under a feature that would also recompile the matrix library for
//! them, and would widen the padding of every other kernel.
#![allow(unsafe_code)]

pub(super) trait Lanes: Copy {
    /// Plain `f64` values, and nothing else.
    type Vector: Copy;
    const COUNT: usize = size_of::<Self::Vector>() / size_of::<f64>();

    fn splat(self, value: f64) -> Self::Vector;
    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;
}

#[derive(Clone, Copy)]
pub(super) struct Portable<S>(pub(super) S);

impl<S: pulp::Simd> Lanes for Portable<S> {
    type Vector = S::f64s;

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Vector {
        self.0.splat_f64s(value)
    }

    #[inline(always)]
    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        self.0.mul_add_e_f64s(a, b, sum)
    }
}

/// Proof that the processor has AVX-512.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub(super) struct Avx512(());

#[cfg(target_arch = "x86_64")]
impl Avx512 {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx512f").then_some(Self(()))
    }

    /// Runs `work`, which should be inlined, with these instructions allowed.
    #[inline]
    pub(super) fn run(self, work: impl FnOnce()) {
        #[target_feature(enable = "avx512f")]
        fn enabled(work: impl FnOnce()) {
            work();
        }
        // SAFETY: `self` proves that the instructions exist.
        unsafe { enabled(work) }
    }
}

#[cfg(target_arch = "x86_64")]
impl Lanes for Avx512 {
    type Vector = std::arch::x86_64::__m512d;

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Vector {
        // SAFETY: `self` proves that the instruction exists.
        unsafe { std::arch::x86_64::_mm512_set1_pd(value) }
    }

    #[inline(always)]
    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        // SAFETY: `self` proves that the instruction exists.
        unsafe { std::arch::x86_64::_mm512_fmadd_pd(a, b, sum) }
    }
}
