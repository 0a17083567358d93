//! The numbers that a map acts on.

use std::ops::AddAssign;

use ndarray::LinalgScalar;
use num_complex::{Complex32, Complex64};

mod sealed {
    pub trait Sealed {}
}

/// `f32`, `f64`, [`Complex32`] or [`Complex64`].
pub trait Element:
    sealed::Sealed + LinalgScalar + AddAssign + PartialEq + std::fmt::Debug + Send + Sync
{
    /// Whether it has an imaginary part.
    const IS_COMPLEX: bool;

    /// The same number in the widest type.
    fn widen(self) -> Complex64;

    /// The nearest number of this type. A real type takes the real part.
    fn narrow(value: Complex64) -> Self;

    /// The complex conjugate.
    fn conjugate(self) -> Self;

    /// The nearest number to a real one.
    #[inline]
    fn real(value: f64) -> Self {
        Self::narrow(value.into())
    }
}

macro_rules! elements {
    ($($real:ty, $complex:ty);*) => {$(
        impl sealed::Sealed for $real {}
        impl sealed::Sealed for $complex {}

        impl Element for $real {
            const IS_COMPLEX: bool = false;

            #[inline]
            fn widen(self) -> Complex64 {
                f64::from(self).into()
            }

            #[inline]
            fn narrow(value: Complex64) -> Self {
                value.re as $real
            }

            #[inline]
            fn conjugate(self) -> Self {
                self
            }
        }

        impl Element for $complex {
            const IS_COMPLEX: bool = true;

            #[inline]
            fn widen(self) -> Complex64 {
                Complex64::new(self.re.into(), self.im.into())
            }

            #[inline]
            fn narrow(value: Complex64) -> Self {
                Self::new(value.re as $real, value.im as $real)
            }

            #[inline]
            fn conjugate(self) -> Self {
                self.conj()
            }
        }
    )*};
}

elements!(f32, Complex32; f64, Complex64);

pub(crate) fn cast<T: Element, U: Element>(value: T) -> U {
    U::narrow(value.widen())
}

/// The real part of the inner product, summed in double precision.
pub fn inner<T: Element>(left: &[T], right: &[T]) -> f64 {
    const LANES: usize = 8;
    let term = |(left, right): (&T, &T)| {
        let (left, right) = (left.widen(), right.widen());
        if T::IS_COMPLEX { left.re * right.re + left.im * right.im } else { left.re * right.re }
    };
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        sums.iter_mut().zip(left.iter().zip(right)).for_each(|(sum, pair)| *sum += term(pair));
    }
    sums.into_iter().chain(left_rest.iter().zip(right_rest).map(term)).sum()
}
