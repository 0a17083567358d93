//! Sweeps over a tensor with nothing missing.

mod algebraic;
mod gauss_newton;
mod sketch;
mod start;

pub(crate) use algebraic::purest_fibres;
use ndarray::{Array2, ArrayView2, ArrayViewD, Axis, CowArray, Ix2, s};
use rayon::prelude::*;
use tensor_core::linalg::{add_product, dot, gram, matmul, norm, set_product};
use tensor_core::{Result, khatri_rao, memory};

use self::sketch::Sketch;
use crate::als::sweep::{Fit, Sweep};
use crate::settings::Settings;
use crate::terms::{Terms, checked_norm, column_energies, unit_of};
use crate::update::Update;

/// Below this residual, the expansion of its square has lost most of its digits.
const CANCELLATION: f64 = 1e-4;
/// On a sketch the last mode costs little too, so the others are not worth repeating more.
const SKETCHED_INNER_SWEEPS: usize = 2;
/// Entries whose residual is formed at once.
const BLOCK_ENTRIES: usize = 1 << 14;

/// Terms are fitted to the tensor divided by `unit`, whose mean square is 1.
pub(crate) struct DenseSweep<'a> {
    /// One row for each fibre of the last mode.
    fibres: CowArray<'a, f64, Ix2>,
    shape: Vec<usize>,
    pub(crate) unit: f64,
    is_zero: bool,
    settings: &'a Settings,
    /// While there is one, sweeps use it in place of the tensor.
    sketch: Option<Sketch>,
}

/// The last mode's right-hand sides, for the fibres divided by `unit`.
pub(crate) fn last_right_sides(
    fibres: ArrayView2<f64>,
    unit: f64,
    maps: &Array2<f64>,
) -> Result<Array2<f64>> {
    Ok(matmul(maps, &fibres)?.reversed_axes() / unit)
}

/// `‖fibres / unit − mapsᵀ spectraᵀ‖²`, from the entries themselves.
pub(crate) fn squared_distance(
    fibres: ArrayView2<f64>,
    unit: f64,
    maps: ArrayView2<f64>,
    spectra: &Array2<f64>,
) -> Result<f64> {
    let rows = BLOCK_ENTRIES.div_ceil(fibres.ncols());
    let blocks = fibres
        .axis_chunks_iter(Axis(0), rows)
        .into_par_iter()
        .zip(maps.axis_chunks_iter(Axis(1), rows))
        .with_min_len(4);
    let squares = blocks.map(|(fibres, maps)| {
        let mut residual = &fibres * (-1.0 / unit);
        add_product(&mut residual, &maps.t(), &spectra.t())?;
        Ok(norm(&residual).powi(2))
    });
    Ok(squares.collect::<Result<Vec<f64>>>()?.iter().sum())
}

/// The same from the last mode's normal equations and the tensor's squared norm, unless too many digits cancel.
pub(crate) fn expanded_distance(
    energy: f64,
    design_gram: &Array2<f64>,
    spectra: &Array2<f64>,
    right_sides: &Array2<f64>,
) -> Result<Option<f64>> {
    let squares = energy - 2.0 * dot(right_sides, spectra)? + dot(design_gram, &gram(spectra))?;
    let term_energies = design_gram.diag().dot(&column_energies(spectra));
    Ok((squares >= CANCELLATION.powi(2) * energy.max(term_energies)).then_some(squares))
}

impl<'a> DenseSweep<'a> {
    pub(crate) fn new(tensor: ArrayViewD<'a, f64>, settings: &'a Settings) -> Result<Self> {
        let (shape, norm) = (tensor.shape().to_vec(), checked_norm(&tensor)?);
        let flat = (tensor.len() / shape[shape.len() - 1], shape[shape.len() - 1]);
        memory::check_fits("the tensor contracted with the last factor", &[2, flat.0, settings.ranks.len()])?;
        let unit = unit_of(norm, tensor.len());
        let fibres = if tensor.is_standard_layout() {
            tensor.into_shape_with_order(flat)?.into()
        } else {
            memory::check_fits("a copy of the tensor in C order", &shape)?;
            tensor.as_standard_layout().into_owned().into_shape_with_order(flat)?.into()
        };
        Ok(Self { fibres, shape, unit, is_zero: norm == 0.0, settings, sketch: None })
    }

    /// The sum-to-one penalty acts as one more band, with this squared value in the data and in every spectrum.
    fn extra_band(&self) -> f64 {
        self.settings.sum_to_one * self.fibres.ncols() as f64
    }

    /// A row for each term.
    fn contracted_with_spectra(&self, spectra: &Array2<f64>) -> Result<Array2<f64>> {
        match &self.sketch {
            Some(sketch) => matmul(&matmul(&spectra.t(), &sketch.basis)?, &sketch.coordinates),
            None => matmul(&(spectra / self.unit).t(), &self.fibres.t()),
        }
    }

    /// The right-hand sides for the last mode.
    fn contracted_with_maps(&self, maps: &Array2<f64>) -> Result<Array2<f64>> {
        match &self.sketch {
            Some(sketch) => matmul(&sketch.basis, &matmul(&sketch.coordinates, &maps.t())?),
            None => last_right_sides(self.fibres.view(), self.unit, maps),
        }
    }

    fn squared_residual(
        &self,
        maps: &Array2<f64>,
        design_gram: &Array2<f64>,
        spectra: &Array2<f64>,
        right_sides: &Array2<f64>,
    ) -> Result<f64> {
        let energy = if self.is_zero { 0.0 } else { self.fibres.len() as f64 };
        expanded_distance(energy, design_gram, spectra, right_sides)?
            .map_or_else(|| squared_distance(self.fibres.view(), self.unit, maps.view(), spectra), Ok)
    }

    /// The right-hand sides for `mode`, from the tensor contracted with each term's last vector.
    fn right_sides(&self, contracted: &Array2<f64>, terms: &Terms, mode: usize) -> Result<Array2<f64>> {
        let side = |factors: &[Array2<f64>]| {
            if factors.is_empty() {
                Ok(Array2::ones((1, terms.factors[0].ncols())))
            } else {
                khatri_rao(factors)
            }
        };
        let (slow, fast) = (side(&terms.factors[..mode])?, side(&terms.factors[mode + 1..terms.last()])?);
        let size = self.shape[mode];
        let mut out = Array2::zeros(terms.factors[mode].dim());
        for (values, block) in contracted.rows().into_iter().zip(terms.blocks()) {
            let (slow, fast, mut out) = (
                slow.slice(s![.., block.clone()]),
                fast.slice(s![.., block.clone()]),
                out.slice_mut(s![.., block]),
            );
            if mode + 1 == terms.last() {
                set_product(&mut out, &values.into_shape_with_order((slow.nrows(), size))?.t(), &slow)?;
                continue;
            }
            let partial = matmul(&values.into_shape_with_order((slow.nrows() * size, fast.nrows()))?, &fast)?;
            for (part, weights) in partial.axis_chunks_iter(Axis(0), size).zip(slow.rows()) {
                ndarray::Zip::from(&mut out)
                    .and(part)
                    .and_broadcast(weights)
                    .for_each(|sum, a, b| *sum += a * b);
            }
        }
        Ok(out)
    }

    fn fit(&self, squared_residual: f64, maps: &Array2<f64>) -> Fit {
        let penalty = if self.extra_band() > 0.0 {
            self.extra_band() * (maps.sum_axis(Axis(0)) - 1.0).pow2().sum()
        } else {
            0.0
        };
        let relative = |squares: f64| (squares / self.fibres.len() as f64).sqrt();
        Fit { residual: relative(squared_residual), objective: relative(squared_residual + penalty) }
    }

    /// How often to update the modes before the last in one sweep. They cost little beside the two
    /// products with the tensor when the last mode is long.
    fn inner_sweeps(&self, terms: &Terms) -> usize {
        let columns = terms.factors[0].ncols();
        let inner_cost = terms.last() * self.fibres.nrows() * columns
            + 8 * columns * columns * self.shape[..terms.last()].iter().sum::<usize>();
        let outer_cost = self.fibres.len() * (8 + terms.ranks.len());
        if self.sketch.is_some() {
            SKETCHED_INNER_SWEEPS
        } else if self.settings.update == Update::Multiplicative || terms.last() == 1 {
            1
        } else {
            (outer_cost / inner_cost / 2).clamp(1, 4)
        }
    }
}

impl Sweep for DenseSweep<'_> {
    fn measure(&self, terms: &Terms) -> Result<Fit> {
        let (maps, last) = (terms.maps()?, terms.last());
        let right_sides = last_right_sides(self.fibres.view(), self.unit, &maps)?;
        Ok(self.fit(
            self.squared_residual(&maps, &terms.design_gram(last, 0.0), &terms.factors[last], &right_sides)?,
            &maps,
        ))
    }

    fn is_approximate(&self) -> bool {
        self.sketch.is_some()
    }

    fn become_exact(&mut self, fit: Fit) -> Result<Option<(Terms, Fit)>> {
        self.last_trials(fit)
    }

    fn sweep(&self, terms: &mut Terms) -> Result<Fit> {
        let (last, update) = (terms.last(), self.settings.update);
        let contracted = self.contracted_with_spectra(&terms.factors[last])? + self.extra_band();
        for _ in 0..self.inner_sweeps(terms) {
            for mode in 0..last {
                let (design_gram, right_sides) =
                    (terms.design_gram(mode, self.extra_band()), self.right_sides(&contracted, terms, mode)?);
                update.apply(&mut terms.factors[mode], &design_gram, &right_sides)?;
            }
        }
        let (maps, design_gram) = (terms.maps()?, terms.design_gram(last, 0.0));
        let right_sides = self.contracted_with_maps(&maps)?;
        update.apply(&mut terms.factors[last], &design_gram, &right_sides)?;

        let squared_residual =
            self.squared_residual(&maps, &design_gram, &terms.factors[last], &right_sides)?;
        terms.balance(self.extra_band() == 0.0, |_, factor| column_energies(factor));
        Ok(self.fit(squared_residual, &maps))
    }

    fn newton_step(&self, terms: &Terms, damping: f64) -> Result<Option<(Terms, f64)>> {
        let applies = self.settings.is_second_order && self.accelerates() && self.sketch.is_none();
        (applies && self.extra_band() == 0.0 && terms.last() > 1)
            .then(|| self.gauss_newton(terms, damping))
            .transpose()
    }

    fn accelerates(&self) -> bool {
        self.settings.update != Update::Multiplicative
    }
}
