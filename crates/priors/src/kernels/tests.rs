//! The kernels at every width that this processor has, against the slow and obvious computation.

use ndarray::{Array2, Axis};
use tensor_core::linalg::svd;
use tensor_core::random::Stream;

use super::lanes::{Lanes, Plain};
use super::{Left, Matching, ROWS, SIDE, Shrinkage, Threshold, WIDEST, Window, product};

macro_rules! at_every_width {
    ($check:ident) => {
        $check(Plain);
        #[cfg(target_arch = "x86_64")]
        {
            super::lanes::x86::Avx2::detect().into_iter().for_each($check);
            super::lanes::x86::Avx512::detect().into_iter().for_each($check);
        }
    };
}

#[test]
fn shrinkage_is_the_stated_gain_on_the_singular_values() {
    fn check<L: Lanes>(lanes: L) {
        // More members than values, and fewer; a threshold near the noise, and one far below the strongest term.
        for (members, width, floor) in [(12, 8, 0.5), (8, 24, 0.02), (48, 64, 1e-3)] {
            let (count, mut stream) = (19, Stream::new(0, "groups"));
            let groups: Vec<Array2<f64>> = (0..count)
                .map(|_| {
                    0.2 * stream.gaussian((members, 2)).dot(&stream.gaussian((2, width)))
                        + 0.01 * stream.gaussian((members, width))
                        + 0.5
                })
                .collect();
            let values: Vec<f32> = groups.iter().flatten().map(|&value| value as f32).collect();
            let starts: Vec<u32> = (0..count * members).map(|patch| (patch * width) as u32).collect();
            let runs: Vec<usize> = (0..width).step_by(SIDE).collect();
            let mut removed = vec![0.0; values.len()];
            Shrinkage::new(lanes, members, runs.len()).run(
                &values,
                &runs,
                &starts,
                Threshold { floor, contrast: 0.01 },
                &mut removed,
            );
            for (group, removed) in groups.iter().zip(removed.chunks_exact(members * width)) {
                let parts = svd(&(group - &group.mean_axis(Axis(0)).unwrap())).unwrap();
                let energy = parts.values.dot(&parts.values);
                let lambda = f64::from(floor) + 0.01 * (f64::from(floor) * energy).sqrt() + 2e-6 * energy;
                let expected = (&parts.left
                    * &parts.values.mapv(|value| value * (lambda / (value * value + lambda)).powi(2)))
                    .dot(&parts.right.t());
                let peak = expected.fold(0.0_f64, |peak, value| peak.max(value.abs()));
                for (expected, &found) in expected.iter().zip(removed) {
                    assert!(
                        (f64::from(found) - expected).abs() < 0.01 * peak,
                        "{found} for {expected} with {members} members"
                    );
                }
            }
        }
    }
    at_every_width!(check);
}

#[test]
fn matching_finds_the_nearest_patches() {
    fn check<L: Lanes>(lanes: L) {
        let (counts, strides) = ([3, 11, 19], [20 * 32, 32]);
        let values: Vec<f32> = Stream::new(0, "frames")
            .uniform(3 * strides[0] + (ROWS + 1) * strides[1] + WIDEST)
            .iter()
            .map(|&value| value as f32)
            .collect();
        let (cells, first) = ([0, SIDE, SIDE * strides[1]], 33);
        let start = |(frame, row, column): (usize, usize, usize)| {
            first + frame * strides[0] + row * strides[1] + column
        };
        let window = Window { reference: start((1, 10, 4)), first, own: [1, 10, 4] };
        let distance = |start: usize| -> f32 {
            let offsets = cells
                .iter()
                .flat_map(|cell| (0..SIDE * SIDE).map(move |at| cell + at / SIDE * strides[1] + at % SIDE));
            offsets.map(|offset| (values[start + offset] - values[window.reference + offset]).powi(2)).sum()
        };
        let mut all: Vec<usize> = ndarray::indices(counts).into_iter().map(start).collect();
        all.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let mut group = [0; 20];
        Matching::new(counts).run(lanes, &values, strides, &cells, &window, &mut group);
        group.sort_unstable();
        all[..20].sort_unstable();
        assert_eq!(group.map(|start| start as usize), all[..20]);

        // Where all are equally near, the reference is still among them.
        Matching::new(counts).run(lanes, &vec![1.0; values.len()], strides, &cells, &window, &mut group);
        assert!(
            group.contains(&(window.reference as u32))
                && group.iter().all(|&start| all.contains(&(start as usize)))
        );
    }
    at_every_width!(check);
}

#[test]
fn the_product_of_strided_and_transposed_matrices_is_the_plain_one() {
    fn check<L: Lanes>(lanes: L) {
        for (rows, inner, width) in [(1, 5, 3), (9, 1, 16), (13, 22, 50), (8, 7, 100)] {
            let (mut stream, stride) = (Stream::new(0, "product"), usize::next_multiple_of(width, WIDEST));
            let [left, right] = [(inner, rows + 2), (inner, stride)]
                .map(|shape| stream.gaussian(shape).mapv(|draw| draw as f32));
            let mut out = Array2::zeros((rows, stride + WIDEST));
            let factor = Left::new(left.as_slice().unwrap(), [inner, rows], rows + 2).transposed();
            product(
                lanes,
                out.as_slice_mut().unwrap(),
                factor,
                right.as_slice().unwrap(),
                width,
                [stride + WIDEST, stride],
            );
            let expected = left.t().dot(&right);
            assert!(
                ndarray::indices((rows, width)).into_iter().all(|at| (out[at] - expected[at]).abs() < 1e-4)
            );
        }
    }
    at_every_width!(check);
}
