//! Vectors of single-precision values, in the widest instructions that the processor has.
#![allow(unsafe_code)]

/// The most lanes of any vector.
pub(crate) const WIDEST: usize = 16;

/// Proof that an instruction set exists, with its operations.
pub(crate) trait Lanes: Copy + Send + Sync {
    /// Plain `f32` values, and nothing else.
    type Vector: Copy + Send;
    const COUNT: usize = size_of::<Self::Vector>() / size_of::<f32>();

    fn splat(self, value: f32) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn div(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sqrt(self, a: Self::Vector) -> Self::Vector;
    fn mul_add(self, a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;
    /// Transposes the 4 × 4 matrix that the vectors hold in each run of four lanes.
    fn transpose_quads(self, rows: [Self::Vector; 4]) -> [Self::Vector; 4];
    /// The vector whose runs of four lanes are `quad(0)`, `quad(1)` and so on.
    fn join_quads(self, quad: impl Fn(usize) -> [f32; 4]) -> Self::Vector;

    /// Calls `work` with these instructions allowed, in a function of its own. `work` must be inlined.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    #[inline(always)]
    fn values(self, vector: &Self::Vector) -> &[f32] {
        // SAFETY: a vector is `COUNT` plain values.
        unsafe { std::slice::from_raw_parts(std::ptr::from_ref(vector).cast(), Self::COUNT) }
    }

    /// The values from `start` on.
    ///
    /// # Safety
    /// `values` has a whole vector there.
    #[inline(always)]
    unsafe fn load(self, values: &[f32], start: usize) -> Self::Vector {
        debug_assert!(start + Self::COUNT <= values.len());
        // SAFETY: the caller vouches for the range, and any bits are a vector.
        unsafe { values.as_ptr().add(start).cast::<Self::Vector>().read_unaligned() }
    }

    /// Writes the values from `start` on.
    ///
    /// # Safety
    /// `values` has a whole vector there.
    #[inline(always)]
    unsafe fn store(self, values: &mut [f32], start: usize, vector: Self::Vector) {
        debug_assert!(start + Self::COUNT <= values.len());
        // SAFETY: the caller vouches for the range, and a vector is plain values.
        unsafe { values.as_mut_ptr().add(start).cast::<Self::Vector>().write_unaligned(vector) }
    }
}

/// Work that is written once for every width.
pub(crate) trait Kernel {
    type Output;
    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

pub(crate) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(lanes) = x86::Avx512::detect() {
        return kernel.run(lanes);
    } else if let Some(lanes) = x86::Avx2::detect() {
        return kernel.run(lanes);
    }
    kernel.run(Plain)
}

/// Four lanes in plain code, which the compiler turns into NEON or SSE.
#[derive(Clone, Copy)]
pub(crate) struct Plain;

macro_rules! lane_by_lane {
    ($($name:ident($($argument:ident),*) = $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: [f32; 4]),*) -> [f32; 4] {
            std::array::from_fn(|lane| {
                $(let $argument = $argument[lane];)*
                $value
            })
        }
    )*};
}

impl Lanes for Plain {
    type Vector = [f32; 4];

    lane_by_lane! {
        add(a, b) = a + b;
        sub(a, b) = a - b;
        mul(a, b) = a * b;
        div(a, b) = a / b;
        max(a, b) = a.max(b);
        sqrt(a) = a.sqrt();
        // Elsewhere the fused form may be a call to a slow routine.
        mul_add(a, b, sum) = if cfg!(target_arch = "aarch64") { a.mul_add(b, sum) } else { a * b + sum };
    }

    #[inline(always)]
    fn splat(self, value: f32) -> [f32; 4] {
        [value; 4]
    }

    #[inline(always)]
    fn transpose_quads(self, rows: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
        std::array::from_fn(|column| rows.map(|row| row[column]))
    }

    #[inline(always)]
    fn join_quads(self, quad: impl Fn(usize) -> [f32; 4]) -> [f32; 4] {
        quad(0)
    }

    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod x86 {
    use std::arch::x86_64::*;

    use super::Lanes;

    macro_rules! instruction_set {
        ($name:ident, $vector:ty, [$($feature:tt),*], $splat:ident, [$low:ident, $high:ident, $shuffle:ident],
         $($method:ident($($argument:ident),*) = $intrinsic:ident;)* |$quad:ident| $joined:expr) => {
            #[derive(Clone, Copy)]
            pub(crate) struct $name(());

            impl $name {
                pub(crate) fn detect() -> Option<Self> {
                    ($(is_x86_feature_detected!($feature))&&*).then_some(Self(()))
                }
            }

            impl Lanes for $name {
                type Vector = $vector;

                $(#[inline(always)]
                fn $method(self, $($argument: $vector),*) -> $vector {
                    // SAFETY: `self` proves that the instruction exists.
                    unsafe { $intrinsic($($argument),*) }
                })*

                #[inline(always)]
                fn splat(self, value: f32) -> $vector {
                    // SAFETY: `self` proves that the instruction exists.
                    unsafe { $splat(value) }
                }

                #[inline(always)]
                fn transpose_quads(self, [a, b, c, d]: [$vector; 4]) -> [$vector; 4] {
                    // SAFETY: `self` proves that the instructions exist.
                    unsafe {
                        let (p, q, r, s) = ($low(a, b), $low(c, d), $high(a, b), $high(c, d));
                        [$shuffle::<0x44>(p, q), $shuffle::<0xEE>(p, q), $shuffle::<0x44>(r, s), $shuffle::<0xEE>(r, s)]
                    }
                }

                #[inline(always)]
                fn join_quads(self, $quad: impl Fn(usize) -> [f32; 4]) -> $vector {
                    // SAFETY: `self` proves that the instructions exist, and each load reads one array of four.
                    unsafe { $joined }
                }

                #[inline(always)]
                fn run<T>(self, work: impl FnOnce() -> T) -> T {
                    #[inline(never)]
                    $(#[target_feature(enable = $feature)])*
                    fn enabled<T>(work: impl FnOnce() -> T) -> T {
                        work()
                    }
                    // SAFETY: `self` proves that the instructions exist.
                    unsafe { enabled(work) }
                }
            }
        };
    }

    instruction_set! {
        Avx512, __m512, ["avx512f"], _mm512_set1_ps, [_mm512_unpacklo_ps, _mm512_unpackhi_ps, _mm512_shuffle_ps],
        add(a, b) = _mm512_add_ps;
        sub(a, b) = _mm512_sub_ps;
        mul(a, b) = _mm512_mul_ps;
        div(a, b) = _mm512_div_ps;
        max(a, b) = _mm512_max_ps;
        sqrt(a) = _mm512_sqrt_ps;
        mul_add(a, b, sum) = _mm512_fmadd_ps;
        |quad| {
            let vector = _mm512_castps128_ps512(_mm_loadu_ps(quad(0).as_ptr()));
            let vector = _mm512_insertf32x4::<1>(vector, _mm_loadu_ps(quad(1).as_ptr()));
            let vector = _mm512_insertf32x4::<2>(vector, _mm_loadu_ps(quad(2).as_ptr()));
            _mm512_insertf32x4::<3>(vector, _mm_loadu_ps(quad(3).as_ptr()))
        }
    }

    instruction_set! {
        Avx2, __m256, ["avx2", "fma"], _mm256_set1_ps, [_mm256_unpacklo_ps, _mm256_unpackhi_ps, _mm256_shuffle_ps],
        add(a, b) = _mm256_add_ps;
        sub(a, b) = _mm256_sub_ps;
        mul(a, b) = _mm256_mul_ps;
        div(a, b) = _mm256_div_ps;
        max(a, b) = _mm256_max_ps;
        sqrt(a) = _mm256_sqrt_ps;
        mul_add(a, b, sum) = _mm256_fmadd_ps;
        |quad| _mm256_loadu2_m128(quad(1).as_ptr(), quad(0).as_ptr())
    }
}
