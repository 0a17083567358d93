//! One pass over the regions: match, shrink, and add the patches back.

use std::ops::Range;
use std::sync::Mutex;

use ndarray::{Array4, ArrayView4, ArrayViewMut4, Axis, ShapeBuilder, Zip, s};
use rayon::prelude::*;
use tensor_core::Result;

use super::geometry::{Geometry, Layout, Region};
use crate::kernels::{Kernel, Lanes, Matching, Shrinkage, Threshold};

/// Regions for each thread between two merges. The order of the merge, and so the result, does not depend on it.
const WAVE: usize = 16;
/// Rows of the tensor that one task merges.
const BAND: usize = 16;

/// What is kept between passes only to save allocating it.
#[derive(Default)]
pub(super) struct Scratch {
    /// For each region of a wave: what is removed from its box, and after that the count of patches that start at each place.
    boxes: Vec<Vec<f32>>,
    /// The same for the tensor, with the counts as a last channel.
    totals: Array4<f32>,
}

pub(super) struct Pass<'a> {
    pub(super) tensor: ArrayViewMut4<'a, f32>,
    pub(super) geometry: &'a Geometry,
    pub(super) regions: &'a mut [Region],
    pub(super) scratch: &'a mut Scratch,
    pub(super) shrinking: Shrinking,
}

/// What may change from one pass to the next while the matches stay.
#[derive(Clone, Copy)]
pub(super) struct Shrinking {
    pub(super) shape: [usize; 2],
    pub(super) jitter: usize,
    pub(super) salt: usize,
    pub(super) threshold: Threshold,
    /// The multiple of the removed part that is taken off.
    pub(super) relaxation: f32,
}

/// One thread's room.
struct Worker<L: Lanes> {
    values: Vec<f32>,
    starts: Vec<u32>,
    matching: Matching,
    shrinkage: Shrinkage<L>,
}

impl Kernel for Pass<'_> {
    type Output = Result<()>;

    fn run<L: Lanes>(self, lanes: L) -> Result<()> {
        let Self { tensor, geometry, regions, scratch: Scratch { boxes, totals }, shrinking } = self;
        let layout = &geometry.layout(regions, shrinking.shape);
        let [frames, rows, columns] = geometry.sizes;
        if totals.dim() != (geometry.channels + 1, frames, rows, columns) {
            *totals = Array4::zeros((geometry.channels + 1, frames, rows, columns));
        }
        boxes.resize(WAVE * rayon::current_num_threads(), Vec::new());
        let workers = Mutex::new(Vec::new());
        let idle = || workers.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        for wave in regions.chunks_mut(boxes.len()) {
            wave.par_iter_mut().zip(boxes.par_iter_mut()).with_max_len(1).try_for_each(
                |(region, sums)| -> Result<()> {
                    let worker = idle().pop();
                    let mut worker = worker.unwrap_or_else(|| Worker::new(lanes, geometry, layout));
                    copy_box(&tensor.view(), region, layout, &mut worker.values)?;
                    if region.groups.is_empty() {
                        worker.find_groups(lanes, geometry, layout, region);
                    }
                    worker.shrink(geometry, layout, region, shrinking, sums);
                    idle().push(worker);
                    Ok(())
                },
            )?;
            merge(totals, wave, boxes, layout)?;
        }
        subtract(tensor, totals, geometry, shrinking);
        Ok(())
    }
}

impl<L: Lanes> Worker<L> {
    fn new(lanes: L, geometry: &Geometry, layout: &Layout) -> Self {
        let shrinkage = Shrinkage::new(lanes, geometry.members, layout.runs.len());
        Self {
            values: vec![0.0; layout.len],
            starts: Vec::new(),
            matching: Matching::new(geometry.window),
            shrinkage,
        }
    }

    fn find_groups(&mut self, lanes: L, geometry: &Geometry, layout: &Layout, region: &mut Region) {
        let (cells, mut groups) =
            (geometry.cells(layout), vec![0; region.references.len() * geometry.members]);
        for (&reference, group) in region.references.iter().zip(groups.chunks_exact_mut(geometry.members)) {
            let window = geometry.window(region, layout, reference);
            self.matching.run(
                lanes,
                &self.values,
                [layout.strides[1], layout.strides[2]],
                &cells,
                &window,
                group,
            );
        }
        region.extents = groups.chunks_exact(geometry.members).map(|group| layout.extent(group)).collect();
        region.groups = groups;
    }

    fn shrink(
        &mut self,
        geometry: &Geometry,
        layout: &Layout,
        region: &Region,
        shrinking: Shrinking,
        sums: &mut Vec<f32>,
    ) {
        self.starts.clear();
        for (group, starts) in region.groups.chunks_exact(geometry.members).enumerate() {
            let moved = geometry.displacement(
                region,
                group,
                layout,
                shrinking.shape,
                shrinking.jitter,
                shrinking.salt,
            );
            self.starts.extend(starts.iter().map(|start| start.wrapping_add_signed(moved as i32)));
        }
        sums.clear();
        sums.resize((geometry.channels + 1) * layout.strides[0], 0.0);
        let (removed, counts) = sums.split_at_mut(geometry.channels * layout.strides[0]);
        self.shrinkage.run(&self.values, &layout.runs, &self.starts, shrinking.threshold, removed);
        self.starts.iter().for_each(|&start| counts[start as usize] += 1.0);
    }
}

fn span(region: &Region, axis: usize) -> Range<usize> {
    region.origin[axis]..region.origin[axis] + region.sizes[axis]
}

fn box_shape(channels: usize, region: &Region, layout: &Layout) -> ndarray::StrideShape<ndarray::Ix4> {
    let ([frames, rows, columns], strides) = (region.sizes, layout.strides);
    (channels, frames, rows, columns).strides((strides[0], strides[1], strides[2], 1))
}

fn copy_box(
    tensor: &ArrayView4<'_, f32>,
    region: &Region,
    layout: &Layout,
    values: &mut [f32],
) -> Result<()> {
    let part = tensor.slice(s![.., span(region, 0), span(region, 1), span(region, 2)]);
    let mut copy = ArrayViewMut4::from_shape(box_shape(part.dim().0, region, layout), values)?;
    // The tensor has its frames and channels innermost, so a row of all of them is read while it is in cache.
    for (mut copy, part) in copy.axis_iter_mut(Axis(2)).zip(part.axis_iter(Axis(2))) {
        Zip::from(copy.rows_mut()).and(part.rows()).for_each(|mut copy, row| copy.assign(&row));
    }
    Ok(())
}

/// Adds the boxes to the totals, in the regions' order.
fn merge(totals: &mut Array4<f32>, regions: &[Region], boxes: &[Vec<f32>], layout: &Layout) -> Result<()> {
    totals.axis_chunks_iter_mut(Axis(2), BAND).into_par_iter().enumerate().try_for_each(
        |(band, mut totals)| {
            for (region, sums) in regions.iter().zip(boxes) {
                let (top, own) = (band * BAND, span(region, 1));
                let rows = own.start.max(top)..own.end.min(top + BAND);
                if !rows.is_empty() {
                    let sums = ArrayView4::from_shape(box_shape(totals.dim().0, region, layout), sums)?;
                    let sums = sums.slice(s![.., .., rows.start - own.start..rows.end - own.start, ..]);
                    let mut part = totals.slice_mut(s![
                        ..,
                        span(region, 0),
                        rows.start - top..rows.end - top,
                        span(region, 2)
                    ]);
                    Zip::from(part.rows_mut()).and(sums.rows()).for_each(|mut total, sums| total += &sums);
                }
            }
            Ok(())
        },
    )
}

/// Takes the mean of what is removed from each entry off the tensor, and clears the totals.
fn subtract(
    mut tensor: ArrayViewMut4<'_, f32>,
    totals: &mut Array4<f32>,
    geometry: &Geometry,
    shrinking: Shrinking,
) {
    let (mut removed, mut starts) = totals.view_mut().split_at(Axis(0), geometry.channels);
    let [height, width] = shrinking.shape;
    let columns = geometry.sizes[2];
    let bands = tensor
        .axis_chunks_iter_mut(Axis(2), BAND)
        .into_par_iter()
        .zip(removed.axis_chunks_iter_mut(Axis(2), BAND));
    bands.enumerate().for_each(|(band, (mut tensor, mut removed))| {
        // A patch is counted at its start, and that count is spread over its area here.
        let (mut column_sums, mut weights) =
            (ndarray::Array1::<f32>::zeros(columns), ndarray::Array1::zeros(columns));
        for (row, frame) in ndarray::indices((tensor.dim().2, geometry.sizes[0])) {
            column_sums.fill(0.0);
            for earlier in frame.saturating_sub(geometry.patch[0] - 1)..=frame {
                for above in (0..=band * BAND + row).rev().take(height) {
                    column_sums += &starts.slice(s![0, earlier, above, ..]);
                }
            }
            weights.fill(f32::MIN_POSITIVE);
            for shift in 0..width {
                weights
                    .slice_mut(s![shift..])
                    .scaled_add(shrinking.relaxation.recip(), &column_sums.slice(s![..columns - shift]));
            }
            for channel in 0..geometry.channels {
                let (values, removed) = (
                    tensor.slice_mut(s![channel, frame, row, ..]),
                    removed.slice_mut(s![channel, frame, row, ..]),
                );
                Zip::from(values)
                    .and(removed)
                    .and(&weights)
                    .for_each(|value, removed, weight| *value -= std::mem::take(removed) / weight);
            }
        }
    });
    starts.fill(0.0);
}
