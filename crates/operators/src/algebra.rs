//! Maps made of functions and of other maps, and what can be asked of any map.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayRef, ArrayViewD, Dimension};
use num_complex::Complex64;
use tensor_core::random::Stream;
use tensor_core::{Contiguous, Error, Result};

use crate::map::Link;
use crate::stages::{Direction, Stage};
use crate::{Element, Map, inner};

/// Loose enough for a map that works in single precision.
const ADJOINT_TOLERANCE: f64 = 1e-4;
const POWER_ITERATIONS: usize = 30;

impl<'a, T: Element> Map<'a, T> {
    /// From two functions, of which the second must be the adjoint of the first: see [`check_adjoint`](Self::check_adjoint).
    pub fn from_fn(
        input: &[usize],
        output: &[usize],
        apply: impl Fn(ArrayViewD<'_, T>) -> Result<ArrayD<T>> + Send + Sync + 'a,
        adjoint: impl Fn(ArrayViewD<'_, T>) -> Result<ArrayD<T>> + Send + Sync + 'a,
    ) -> Result<Self> {
        let shapes = [input.to_vec(), output.to_vec()];
        let run = move |direction: Direction, values: &[T], out: &mut [T]| {
            let (what, result, shape) = match direction {
                Direction::Forward => (
                    "the operator's output",
                    apply(ArrayViewD::from_shape(&shapes[0][..], values)?)?,
                    &shapes[1],
                ),
                Direction::Adjoint => (
                    "the adjoint's output",
                    adjoint(ArrayViewD::from_shape(&shapes[1][..], values)?)?,
                    &shapes[0],
                ),
            };
            Error::check_shape(what, result.shape(), shape)?;
            out.copy_from_slice(result.as_standard_layout().as_slice().contiguous()?);
            Ok(())
        };
        Self::identity(input)?.push(Stage::Function(Arc::new(run)), output.to_vec(), false)
    }

    /// This map, and then `next`.
    pub fn then(mut self, next: &Map<'a, T>) -> Result<Self> {
        Error::check_shape("the first map's output", &self.output, &next.input)?;
        self.links.extend(next.links.iter().cloned());
        Ok(Self { output: next.output.clone(), ..self })
    }

    /// Several maps of one input. Their outputs are flattened, and follow one another in a vector.
    pub fn stack(maps: &[Self]) -> Result<Self> {
        let first = maps
            .first()
            .ok_or_else(|| Error::invalid("the list of maps", "empty", "a stack needs one or more"))?;
        maps.iter()
            .try_for_each(|map| Error::check_shape("a stacked map's input", &map.input, &first.input))?;
        let length = |map: &Self| map.output.iter().product::<usize>();
        let (total, own) = (maps.iter().map(length).sum(), maps.to_vec());
        let run = move |direction: Direction, values: &[T], out: &mut [T]| {
            let mut start = 0;
            out.fill(T::zero());
            for map in &own {
                let part = start..start + length(map);
                start = part.end;
                match direction {
                    Direction::Forward => out[part].copy_from_slice(&map.run(direction, values)?),
                    Direction::Adjoint => out
                        .iter_mut()
                        .zip(map.run(direction, &values[part])?)
                        .for_each(|(sum, value)| *sum += value),
                }
            }
            Ok(())
        };
        Self::identity(&first.input)?.push(Stage::Function(Arc::new(run)), vec![total], false)
    }

    /// The same map on numbers of another type. A complex map cannot become a real one.
    pub fn cast<U: Element>(&self) -> Result<Map<'a, U>> {
        if T::IS_COMPLEX && !U::IS_COMPLEX {
            return Err(Error::invalid("the map", "complex", "only a real map acts on real numbers"));
        }
        let link = |link: &Link<'a, T>| Link {
            stage: Arc::new(link.stage.cast()),
            lengths: link.lengths,
            parts: link.parts,
        };
        Ok(Map {
            input: self.input.clone(),
            output: self.output.clone(),
            links: self.links.iter().map(link).collect(),
        })
    }

    /// `A* A x`.
    pub fn normal<D: Dimension>(&self, tensor: &ArrayRef<T, D>) -> Result<ArrayD<T>> {
        self.adjoint(&self.apply(tensor)?)
    }

    /// The largest singular value, by power iteration, which approaches it from below.
    pub fn norm(&self) -> Result<f64> {
        let (mut vector, mut squared) = (random(&self.input, &mut Stream::new(0, "norm")), 0.0);
        for _ in 0..POWER_ITERATIONS {
            let scale =
                T::real(inner(&vector, &vector).sqrt().max(f64::MIN_POSITIVE).recip().min(f32::MAX.into()));
            vector.iter_mut().for_each(|value| *value = *value * scale);
            vector = self.run(Direction::Adjoint, &self.run(Direction::Forward, &vector)?)?;
            squared = inner(&vector, &vector).sqrt();
        }
        Ok(squared.sqrt())
    }

    /// Fails, with the size of the mismatch, unless `⟨A x, y⟩ = ⟨x, A* y⟩` for a random x and y.
    pub fn check_adjoint(&self, seed: u64) -> Result<()> {
        let mut stream = Stream::new(seed, "adjoint check");
        let (tensor, values) =
            (random::<T>(&self.input, &mut stream), random::<T>(&self.output, &mut stream));
        let (measured, back) =
            (self.run(Direction::Forward, &tensor)?, self.run(Direction::Adjoint, &values)?);
        // ‖A x‖ is the typical size of either side.
        let (gap, size) =
            ((inner(&measured, &values) - inner(&tensor, &back)).abs(), inner(&measured, &measured).sqrt());
        if gap <= ADJOINT_TOLERANCE * size {
            return Ok(());
        }
        Err(Error::invalid(
            "the operator's adjoint",
            format!("off by a relative {:.1e}", gap / size),
            "it must satisfy ⟨A x, y⟩ = ⟨x, A* y⟩",
        ))
    }
}

fn random<T: Element>(shape: &[usize], stream: &mut Stream) -> Vec<T> {
    let draws = stream
        .gaussian(shape.iter().product::<usize>() * (1 + usize::from(T::IS_COMPLEX)))
        .into_raw_vec_and_offset()
        .0;
    draws
        .chunks_exact(1 + usize::from(T::IS_COMPLEX))
        .map(|parts| T::narrow(Complex64::new(parts[0], parts[parts.len() - 1])))
        .collect()
}
