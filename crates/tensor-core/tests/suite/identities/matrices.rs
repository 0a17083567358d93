use proptest::prelude::*;
use tensor_core::linalg::*;
use tensor_core::ndarray::{Array2, ArrayViewMut2, Ix2, s};

use crate::inputs::{close, stream, tensor};

fn matrix() -> impl Strategy<Value = Array2<f64>> {
    tensor(2..=2).prop_map(|tensor| tensor.into_dimensionality::<Ix2>().unwrap())
}

proptest! {
    #[test]
    fn factorizations_rebuild_the_matrix_at_any_scale(a in matrix(), exponent in -120..120) {
        let scale = 10_f64.powi(exponent);
        let (q, r) = qr(&(&a * scale))?;
        prop_assert!(close(&(q.dot(&r) / scale), &a) && close(&q.t().dot(&q), &Array2::eye(q.ncols())));
        prop_assert!(r.diag().iter().all(|&pivot| pivot >= 0.0));
        let svd = svd(&(&a * scale))?;
        prop_assert!(close(&(svd.left * &svd.values / scale).dot(&svd.right.t()), &a));
        let (values, vectors) = eigh(&gram(&(&a * scale)))?;
        prop_assert!(close(&(&vectors * &values / scale / scale).dot(&vectors.t()), &a.t().dot(&a)));
        prop_assert!(values.iter().is_sorted_by(|a, b| a >= b));
    }

    #[test]
    fn qr_stays_orthonormal_when_columns_are_nearly_dependent(columns in 2..30_usize, exponent in 0..18, mut stream in stream()) {
        let a = stream.gaussian((40, columns)) * 0.1_f64.powi(exponent) + stream.gaussian((40, 1));
        let (q, r) = qr(&a)?;
        prop_assert!(norm(&(q.t().dot(&q) - Array2::<f64>::eye(columns))) < 1e-13 && norm(&(q.dot(&r) - &a)) < 1e-12 * norm(&a));
    }

    #[test]
    fn least_squares_leaves_an_orthogonal_residual(a in matrix(), mut stream in stream()) {
        let target = stream.gaussian(a.nrows());
        let residual = a.dot(&least_squares(&a, &target)?) - &target;
        prop_assert!(norm(&a.t().dot(&residual)) < 1e-7);
    }
}

/// A matrix by rows, by columns, or with gaps or reversed steps, inside a larger array.
fn laid_out(
    storage: &mut Array2<f64>,
    (rows, columns): (usize, usize),
    layout: u8,
) -> ArrayViewMut2<'_, f64> {
    match layout {
        0 => storage.slice_mut(s![1..=rows, 1..=columns]),
        1 => storage.slice_mut(s![1..=columns, 1..=rows]).reversed_axes(),
        2 => storage.slice_mut(s![1..=rows;-1, 1..=columns]),
        _ => storage.slice_mut(s![1..=rows, 1..=2 * columns;2]),
    }
}

/// Sides that reach every tile, every remainder, and each way of cutting into blocks.
fn side() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 1..14_usize, 3 => 14..42_usize, 1 => 130..150_usize]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1000))]

    #[test]
    fn products_match_the_plain_sum_and_write_nothing_else(
        (rows, inner, columns) in (side(), side(), side()),
        layouts in prop::array::uniform3(prop_oneof![3 => Just(0_u8), 3 => 1..4_u8]),
        accumulate: bool,
        mut stream in stream(),
    ) {
        let mut room = |a: usize, b: usize| stream.uniform((a.max(b) + 2, 2 * a.max(b) + 2));
        let (mut left, mut right, mut out) = (room(rows, inner), room(inner, columns), room(rows, columns));
        let (left, right) = (laid_out(&mut left, (rows, inner), layouts[0]), laid_out(&mut right, (inner, columns), layouts[1]));
        let mut expected = out.clone();
        for ((row, column), value) in laid_out(&mut expected, (rows, columns), layouts[2]).indexed_iter_mut() {
            *value = f64::from(accumulate) * *value + left.row(row).dot(&right.column(column));
        }
        let product = if accumulate { add_product } else { set_product };
        product(&mut laid_out(&mut out, (rows, columns), layouts[2]), &left, &right)?;
        prop_assert!(close(&out, &expected));
    }

    #[test]
    fn cholesky_solves_with_the_gram_matrix(size in side(), mut stream in stream()) {
        let (rows, solution) = (stream.gaussian((2 * size + 3, size)), stream.gaussian(size));
        let mut upper = gram(&rows);
        prop_assert!(close(&upper, &rows.t().dot(&rows)));
        upper.indexed_iter_mut().filter(|((row, column), _)| row > column).for_each(|(_, value)| *value = f64::NAN);
        prop_assert!(close(&Cholesky::new(&upper).unwrap().solve(&rows.t().dot(&rows.dot(&solution)))?, &solution));
        upper[(size - 1, size - 1)] *= -1.0;
        prop_assert!(Cholesky::new(&upper).is_none());
    }
}

#[test]
fn long_operands_are_cut_into_blocks() {
    let mut stream = tensor_core::random::Stream::new(0, "test");
    for (rows, inner, columns) in [(5, 37, 1301), (31, 2001, 9), (1301, 37, 23), (2, 1301, 37), (1301, 37, 2)]
    {
        let (left, right) = (stream.gaussian((rows, inner)), stream.gaussian((inner, columns)));
        let by_columns = left.t().as_standard_layout().into_owned().reversed_axes();
        assert!(
            [left.view(), by_columns.view()]
                .iter()
                .all(|left| close(&matmul(left, &right).unwrap(), &left.dot(&right)))
        );
    }
}
