//! A dense matrix and its adjoint, laid out once for many products.
//!
//! A matrix library packs both operands for every product, which for a few fibres at a time costs more than the product.

use ndarray::ArrayRef2;
use pulp::{Arch, Simd, WithSimd};

use super::Direction;
use crate::Element;
use crate::element::cast;

/// Rows of the matrix in one panel, and fibres that share its loads. Their sums stay in registers.
const PANEL: usize = 16;
const FIBRES: usize = 4;

pub(crate) struct DenseMatrix<T> {
    panels: [Panels<T>; 2],
    /// Between two values of a fibre.
    stride: usize,
}

struct Panels<T> {
    rows: usize,
    columns: usize,
    /// Column after column of each panel, padded with zeros.
    values: Vec<[T; PANEL]>,
}

impl<T: Element> DenseMatrix<T> {
    pub(crate) fn new(matrix: &ArrayRef2<T>, stride: usize) -> Self {
        Self { panels: [Panels::new(matrix), Panels::new(&matrix.t().mapv(T::conjugate))], stride }
    }

    pub(crate) fn run(&self, direction: Direction, input: &[T], output: &mut [T]) {
        let (panels, stride) = (&self.panels[direction as usize], self.stride);
        if stride == 1 {
            return panels.multiply(input, output);
        }
        let (mut fibres, mut products) =
            (vec![T::zero(); panels.columns * stride], vec![T::zero(); panels.rows * stride]);
        for (input, output) in input.chunks_exact(fibres.len()).zip(output.chunks_exact_mut(products.len())) {
            transpose(input, stride, &mut fibres);
            panels.multiply(&fibres, &mut products);
            transpose(&products, panels.rows, output);
        }
    }

    pub(crate) fn cast<U: Element>(&self) -> DenseMatrix<U> {
        let panels = |own: &Panels<T>| Panels {
            rows: own.rows,
            columns: own.columns,
            values: own.values.iter().map(|column| column.map(cast)).collect(),
        };
        DenseMatrix { panels: self.panels.each_ref().map(panels), stride: self.stride }
    }
}

impl<T: Element> Panels<T> {
    fn new(matrix: &ArrayRef2<T>) -> Self {
        let (rows, columns) = matrix.dim();
        let column = |place: usize| {
            std::array::from_fn(|row| {
                matrix.get((place / columns * PANEL + row, place % columns)).copied().unwrap_or(T::zero())
            })
        };
        Self { rows, columns, values: (0..rows.div_ceil(PANEL) * columns).map(column).collect() }
    }

    /// The fibres follow one another, as do their products.
    fn multiply(&self, fibres: &[T], products: &mut [T]) {
        Arch::new().dispatch(Product { panels: self, fibres, products });
    }
}

struct Product<'a, T> {
    panels: &'a Panels<T>,
    fibres: &'a [T],
    products: &'a mut [T],
}

impl<T: Element> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { panels: &Panels { rows, columns, ref values }, fibres, products } = self;
        for (first, panel) in (0..rows).step_by(PANEL).zip(values.chunks_exact(columns)) {
            for (fibres, products) in fibres.chunks(FIBRES * columns).zip(products.chunks_mut(FIBRES * rows))
            {
                // At the end, the last fibre stands in for those that are lacking.
                let fibre =
                    |number: usize| &fibres[(number * columns).min(fibres.len() - columns)..][..columns];
                let sums = panel_product(panel, [fibre(0), fibre(1), fibre(2), fibre(3)]);
                for (product, sums) in products.chunks_exact_mut(rows).zip(&sums) {
                    match product[first..].first_chunk_mut() {
                        Some(whole) => *whole = *sums,
                        None => product[first..].copy_from_slice(&sums[..rows - first]),
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn panel_product<T: Element>(panel: &[[T; PANEL]], fibres: [&[T]; FIBRES]) -> [[T; PANEL]; FIBRES] {
    let mut sums = [[T::zero(); PANEL]; FIBRES];
    let [first, second, third, fourth] = fibres;
    for ((column, (&a, &b)), (&c, &d)) in
        panel.iter().zip(first.iter().zip(second)).zip(third.iter().zip(fourth))
    {
        for (sums, value) in sums.iter_mut().zip([a, b, c, d]) {
            for row in 0..PANEL {
                sums[row] += column[row] * value;
            }
        }
    }
    sums
}

fn transpose<T: Copy>(matrix: &[T], columns: usize, out: &mut [T]) {
    for (column, out) in out.chunks_exact_mut(matrix.len() / columns).enumerate() {
        out.iter_mut().zip(matrix[column..].iter().step_by(columns)).for_each(|(out, &value)| *out = value);
    }
}
