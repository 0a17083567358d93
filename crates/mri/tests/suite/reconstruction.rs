//! Each kind of scan, against the truth and beside zero filling.

use mri::{Complex32, Named, Reconstruction, Scan};
use ndarray::{ArrayD, ArrayViewMutD, Axis, s, stack};
use priors::Unestimated;
use solver_core::Driver;

use crate::phantom::*;

/// The error must be under `share` of zero filling's, and the estimate within a factor of 2 of it.
fn check(scan: Scan, truth: &Tensor, share: f64) {
    let plain = error(&complex(&scan.clone().prepare().unwrap().zero_filled().unwrap()), truth);
    let recovery = solve(scan);
    let (own, estimate) = (error(&complex(&recovery.field), truth), recovery.estimated_error.unwrap());
    assert!(own < share * plain, "{own} against {plain}");
    assert!((0.5..2.0).contains(&(own / estimate)), "{own} was estimated as {estimate}");
}

fn magnitude(tensor: &Tensor) -> Tensor {
    tensor.mapv(|value| value.norm().into())
}

/// The root sum of squares over the coils, which are last.
fn combined(images: &Tensor) -> Tensor {
    images.map_axis(Axis(images.ndim() - 1), |coils| {
        coils.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt().into()
    })
}

#[test]
fn a_series_of_odd_size_with_a_drifting_phase() {
    let truth = series(63, 57, 12);
    check(Scan::new(undersampled(fourier(&truth, 2), 12, 0.15, 1)), &truth, 0.3);
}

#[test]
fn one_image_under_maps_of_uneven_strength() {
    let (truth, maps) = (image(64, 75), maps(64, 75, 6));
    let kspace = noisy(undersampled(fourier(&seen_by(&maps, &truth), 2), 1, 0.2, 3), 0.01);
    check(Scan::new(kspace.clone()).maps(maps.clone()), &truth, 0.4);
    let mirrored = maps.slice(s![..;-1, .., ..]).to_owned().into_dyn();
    assert_eq!(solve(Scan::new(kspace).maps(mirrored)).estimated_error, Err(Unestimated::Misfit));
}

#[test]
fn many_coils_are_compressed_and_calibrated_from_the_mean_over_time() {
    let (truth, maps) = (series(48, 50, 8), maps(48, 50, 16));
    let images = seen_by(&maps, &truth);
    let kspace = noisy(undersampled(fourier(&images, 2), 8, 0.25, 2), 0.005);
    let (count, acquisition) =
        (kspace.iter().filter(|value| value.re != 0.0).count(), Scan::new(kspace.clone()).estimate_maps());
    assert!(acquisition.clone().prepare().unwrap().sample_count() < count);
    assert!(error(&magnitude(&complex(&solve(acquisition).field)), &combined(&images)) < 0.03);
    check(Scan::new(kspace).maps(maps), &truth, 0.3);
}

#[test]
fn a_volume_is_transformed_along_all_three_modes() {
    let truth = series(32, 36, 20);
    let scan = |centre: usize| {
        let kspace = noisy(undersampled(fourier(&truth, 3), 20, 0.25, centre), 0.005);
        Scan::new(Named::new(kspace, &["row", "column", "depth"]))
    };
    check(scan(4), &truth, 0.5);
    // With gaps among the lowest frequencies, it does no better than zero filling.
    assert_eq!(solve(scan(1)).estimated_error, Err(Unestimated::CentreUnseen));
}

#[test]
fn spokes_off_the_grid_with_maps_given_or_estimated() {
    let (truth, maps, trajectory) = (series(40, 40, 8), maps(40, 40, 4), spokes(40, 6, 8));
    let images = seen_by(&maps, &truth);
    let scan = Scan::new(noisy(along(&trajectory, &images), 0.005)).trajectory(trajectory);
    check(scan.clone().maps(maps), &truth, 0.2);
    assert!(error(&magnitude(&complex(&solve(scan.estimate_maps()).field)), &combined(&images)) < 0.06);
}

#[test]
fn the_noise_is_found_and_a_full_scan_is_denoised() {
    let truth = series(48, 48, 10);
    for kspace in [undersampled(fourier(&truth, 2), 10, 0.3, 2), fourier(&truth, 2)] {
        let scan = Scan::new(noisy(kspace, 0.05));
        assert!((solve(scan.clone()).noise * 2.0_f64.sqrt() / 0.05 - 1.0).abs() < 0.2);
        check(scan, &truth, 0.5);
    }
}

#[test]
fn a_full_scan_without_noise_comes_back_as_it_was() {
    let truth = image(31, 40);
    let acquisition = Scan::new(fourier(&truth, 2)).prepare().unwrap();
    assert!(error(&complex(&acquisition.zero_filled().unwrap()), &truth) < 1e-5);
    let recovery = Driver::new().solve(&Reconstruction::new().noise(0.0), &acquisition).unwrap().model;
    assert!(error(&complex(&recovery.field), &truth) < 1e-5 && recovery.estimated_error.unwrap() < 1e-5);
}

#[test]
fn low_frequencies_alone_or_a_short_run_get_no_estimate() {
    let whole = fourier(&image(48, 48), 2);
    let mut centre = ArrayD::zeros(whole.shape());
    centre.slice_mut(s![16..32, 16..32]).assign(&whole.slice(s![16..32, 16..32]));
    assert_eq!(solve(Scan::new(centre)).estimated_error, Err(Unestimated::DetailUnseen));
    let acquisition = Scan::new(undersampled(whole, 1, 0.3, 3)).prepare().unwrap();
    let solution = Driver::new().solve(&Reconstruction::new().iterations(5), &acquisition).unwrap();
    assert_eq!((solution.history.len(), solution.model.estimated_error), (6, Err(Unestimated::CutShort)));
}

#[test]
fn slices_are_independent_and_units_and_threads_change_nothing() {
    let kspace = undersampled(fourier(&series(32, 30, 6), 2), 6, 0.3, 1);
    let alone = complex(&solve(Scan::new(kspace.clone())).field);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    assert_eq!(complex(&pool.install(|| solve(Scan::new(kspace.clone()))).field), alone);

    let factor = Complex32::from_polar(1e-12, 2.0);
    let slices = [kspace.clone() * factor, kspace.clone() * Complex32::ZERO, kspace];
    let both =
        stack(Axis(0), &slices.each_ref().map(|slice| slice.view())).unwrap().permuted_axes(vec![3, 0, 2, 1]);
    let result = complex(&solve(Scan::new(Named::new(both, &["frames", "slice", "Column", "row"]))).field);
    let slice = |index: usize| result.index_axis(Axis(1), index).t().to_owned();
    assert!(error(&(slice(0) / factor), &alone) < 2e-3 && error(&slice(2), &alone) < 1e-6);
    assert!(slice(1).iter().all(|&value| value == Complex32::ZERO));
}

#[test]
fn slices_beyond_the_object_do_not_spoil_the_others() {
    let images = seen_by(&maps(40, 40, 10), &image(40, 40));
    let [object, noise] = [1.0, 1e-9]
        .map(|scale| noisy(undersampled(fourier(&images, 2) * Complex32::from(scale), 1, 0.3, 6), 0.02));
    let kspace = stack(Axis(0), &[object.view(), noise.view(), (&noise * Complex32::ZERO).view()]).unwrap();
    let recovery = solve(Scan::new(Named::new(kspace, &["slice", "row", "column", "coil"])));
    let mut truth = ArrayD::zeros(vec![3, 40, 40]);
    truth.index_axis_mut(Axis(0), 0).assign(&combined(&images));
    assert!(error(&magnitude(&complex(&recovery.field)), &truth) < 0.05 && recovery.estimated_error.is_ok());
}

#[test]
fn another_prior_sees_the_frames_and_the_parts() {
    let acquisition = Scan::new(undersampled(fourier(&series(20, 24, 5), 2), 5, 0.3, 1)).prepare().unwrap();
    let broken = |mut images: ArrayViewMutD<'_, f32>, _| {
        assert_eq!(images.shape(), [20, 24, 5, 2]);
        images.fill(f32::NAN);
        Ok(())
    };
    let refusal = Driver::new().solve(&Reconstruction::new().prior(broken), &acquisition).unwrap_err();
    assert!(refusal.to_string().contains("finite"));
}
