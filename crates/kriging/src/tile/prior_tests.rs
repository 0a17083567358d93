//! The prior against Gaussian conditioning written out with dense matrices.

use std::f64::consts::{PI, TAU};

use ndarray::linalg::kron;
use ndarray::{Array1, Array2, Axis};
use proptest::prelude::*;
use tensor_core::linalg::{norm, pseudo_inverse};

use super::*;

const EXACT: Precision = Precision { goal: 1e-10, steps: 500 };

struct Case {
    layout: Layout,
    prior: Prior,
    /// Where each entry lies in the layout, in C order.
    offsets: Vec<usize>,
    variances: Array1<f64>,
    observed: Vec<usize>,
    gaps: Vec<usize>,
    missing: Buffer,
}

impl Case {
    fn new(sides: &[usize], bases: &[Basis], seed: u64) -> Self {
        let (layout, mut stream, last) = (Layout::new(sides), Stream::new(seed, "case"), sides.len() - 1);
        let offsets: Vec<usize> = layout.fibres(last).flat_map(|row| row..row + sides[last]).collect();
        let variances = stream.uniform(offsets.len()).mapv(|draw| 10_f64.powf(1.0 - 3.0 * draw));
        let observed = stream.subset(offsets.len(), offsets.len() / 2);
        let gaps: Vec<usize> = (0..offsets.len()).filter(|entry| !observed.contains(entry)).collect();
        let (mut prior, mut missing) = (Prior::new(&layout, bases), layout.buffer());
        gaps.iter().for_each(|&entry| missing[offsets[entry]] = 1.0);
        prior.variances.fill(1.0);
        offsets
            .iter()
            .zip(&variances)
            .for_each(|(&offset, &variance)| prior.variances[offset] = variance as f32);
        prior.precondition(observed.len() as f64);
        Self { layout, prior, offsets, variances, observed, gaps, missing }
    }

    fn tile(&self, entries: &Array1<f64>) -> Buffer {
        let mut tile = self.layout.buffer();
        self.offsets.iter().zip(entries).for_each(|(&offset, &entry)| tile[offset] = entry as f32);
        tile
    }

    fn in_gaps(&self, tile: &[f32]) -> Array1<f64> {
        self.gaps.iter().map(|&entry| f64::from(tile[self.offsets[entry]])).collect()
    }

    /// The matrix that takes the observed entries to the conditional mean, and the conditional variances.
    fn conditional(&self, transform: &Array2<f64>) -> (Array2<f64>, Array1<f64>) {
        let covariance = (&transform.t() * &self.variances).dot(transform);
        let block =
            |rows: &[usize], columns: &[usize]| covariance.select(Axis(0), rows).select(Axis(1), columns);
        let cross = block(&self.gaps, &self.observed);
        let weights = cross.dot(&pseudo_inverse(&block(&self.observed, &self.observed), 1e-13).unwrap());
        let variances = (block(&self.gaps, &self.gaps) - weights.dot(&cross.t())).diag().to_owned();
        (weights, variances)
    }

    fn check_mean(mut self, transform: &Array2<f64>, entries: &Array1<f64>) {
        let expected = self.conditional(transform).0.dot(&entries.select(Axis(0), &self.observed));
        let mut tile = self.tile(entries);
        let allocations = allocation_counter::measure(|| self.prior.fill(&mut tile, &self.missing, EXACT));
        let distance = norm(&(self.in_gaps(&tile) - &expected)) / norm(entries);
        assert!(distance < 2e-3, "{:?}: {distance}", self.layout);
        assert_eq!(allocations.count_total, 0);
    }
}

fn cosines(sides: &[usize]) -> Array2<f64> {
    let dct = |side: usize| {
        let mut matrix = Array2::from_shape_fn((side, side), |(wave, at)| {
            (PI * (wave * (2 * at + 1)) as f64 / (2 * side) as f64).cos()
        });
        matrix.rows_mut().into_iter().for_each(|mut row| row /= norm(&row));
        matrix
    };
    sides.iter().fold(Array2::eye(1), |product, &side| kron(&product, &dct(side)))
}

fn entries(sides: &[usize], seed: u64) -> Array1<f64> {
    Stream::new(seed, "entries").gaussian(sides.iter().product::<usize>())
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn the_fill_is_the_conditional_mean(sides in prop::collection::vec(2..6_usize, 1..4), seed: u64) {
        Case::new(&sides, &vec![Basis::Cosine; sides.len()], seed).check_mean(&cosines(&sides), &entries(&sides, seed));
    }

    #[test]
    fn fourier_axes_give_plane_waves(sides in prop::collection::vec(2..6_usize, 1..4), seed: u64) {
        let indices: Vec<_> = ndarray::indices(sides.as_slice()).into_iter().collect();
        let hartley = Array2::from_shape_fn((indices.len(), indices.len()), |(wave, at)| {
            let turns = |mode: usize| (indices[wave][mode] * indices[at][mode]) as f64 / sides[mode] as f64;
            let phase = TAU * (0..sides.len()).map(turns).sum::<f64>();
            (phase.cos() + phase.sin()) / (indices.len() as f64).sqrt()
        });
        Case::new(&sides, &vec![Basis::Fourier; sides.len()], seed).check_mean(&hartley, &entries(&sides, seed));
    }
}

#[test]
fn wide_and_long_axes_give_the_conditional_mean_too() {
    for sides in
        [vec![13, 27], vec![17, 16], vec![263, 2], vec![2, 260], vec![26, 9], vec![5, 48], vec![7, 32]]
    {
        let (case, transform) = (Case::new(&sides, &[Basis::Cosine; 2], 0), cosines(&sides));
        let wave = |axis, index| crate::tile::transform::cosine_at(&case.layout, axis, index);
        let order: Vec<usize> = (0..transform.nrows())
            .map(|row| wave(0, row / sides[1]) * sides[1] + wave(1, row % sides[1]))
            .collect();
        case.check_mean(&transform.select(Axis(0), &order), &entries(&sides, 0));
    }
}

#[test]
fn a_learned_axis_has_the_singular_vectors_of_its_unfolding() {
    let (sides, values) = ([5, 12], entries(&[5, 12], 0));
    let mut case = Case::new(&sides, &[Basis::Learned, Basis::Cosine], 0);
    let tile = case.tile(&values);
    case.prior.transform.learn(&tile).unwrap();
    let vectors = tensor_core::linalg::svd(&values.to_shape((5, 12)).unwrap()).unwrap().left;
    case.check_mean(&kron(&vectors.t(), &cosines(&[12])), &values);
}

#[test]
fn error_draws_have_the_conditional_variance() {
    const DRAWS: usize = 4000;
    let sides = [4, 3, 5];
    let mut case = Case::new(&sides, &[Basis::Cosine; 3], 0);
    let (mut draw, mut stream, mut squares) =
        (case.layout.buffer(), Stream::new(0, "draws"), Array1::zeros(case.gaps.len()));
    for _ in 0..DRAWS {
        case.prior.draw_error(&mut draw, &case.missing, EXACT, &mut stream);
        assert!(case.observed.iter().all(|&entry| draw[case.offsets[entry]] == 0.0));
        squares += &case.in_gaps(&draw).pow2();
    }
    let ratios: Array1<f64> = squares / DRAWS as f64 / case.conditional(&cosines(&sides)).1;
    // A variance from n draws has a relative deviation of √(2/n).
    assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 4.0 * (2.0 / DRAWS as f64).sqrt()), "{ratios}");
}
