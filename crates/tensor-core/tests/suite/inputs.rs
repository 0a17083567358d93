//! Random inputs: modes of size 1, deficient rank, and every kind of memory layout.

use proptest::prelude::*;
use tensor_core::ndarray::{ArrayD, ArrayRef, Dimension, IxDyn, Slice};
use tensor_core::random::{self, Stream};
use tensor_core::{Factored, linalg::norm};

pub fn tensor(orders: std::ops::RangeInclusive<usize>) -> impl Strategy<Value = ArrayD<f64>> {
    (prop::collection::vec(1..7_usize, orders), any::<u64>(), 0..4_usize, 0..5).prop_map(
        |(shape, seed, rank, layout)| {
            let mut stream = Stream::new(seed, "test");
            let values = match rank {
                0 | 1 => stream.gaussian(IxDyn(&shape)),
                _ => random::cp(&shape, rank - 1, seed).unwrap().to_dense().unwrap(),
            };
            let mut axes: Vec<usize> = (0..shape.len()).collect();
            match layout {
                1 => axes.reverse(),
                2 => stream.shuffle(&mut axes),
                _ => {}
            }
            let step: isize = [1, 1, 1, 2, -1][layout as usize];
            let stored: Vec<usize> = axes.iter().map(|&axis| shape[axis] * step.unsigned_abs()).collect();
            let back: Vec<usize> =
                (0..shape.len()).map(|axis| axes.iter().position(|&other| other == axis).unwrap()).collect();
            let mut tensor = ArrayD::from_elem(IxDyn(&stored), f64::NAN).permuted_axes(back);
            tensor.slice_each_axis_inplace(|_| Slice::new(0, None, step));
            tensor.assign(&values);
            tensor
        },
    )
}

pub fn stream() -> impl Strategy<Value = Stream> {
    any::<u64>().prop_map(|seed| Stream::new(seed, "test stream"))
}

pub fn close<D: Dimension>(found: &ArrayRef<f64, D>, expected: &ArrayRef<f64, D>) -> bool {
    found.shape() == expected.shape() && norm(&(found - expected)) <= 1e-10 * (1.0 + norm(expected))
}
