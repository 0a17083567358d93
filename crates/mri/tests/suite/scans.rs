//! The layouts that a scan may have, and those that are refused.

use mri::{Complex32, Named, Reconstruction, Scan};
use ndarray::{Array1, ArrayD, Axis, IxDyn, concatenate, s};
use proptest::prelude::*;
use solver_core::Driver;
use tensor_core::random::Stream;

use crate::phantom::*;

fn plain(scan: Scan) -> Tensor {
    complex(&scan.prepare().unwrap().zero_filled().unwrap())
}

fn refusal(scan: Scan) -> String {
    scan.prepare().err().expect("a refusal").to_string()
}

#[test]
fn a_mask_may_be_a_line_an_image_or_whole_and_nan_is_not_sampled() {
    let whole = fourier(&series(12, 15, 4), 2);
    let columns = Array1::from_shape_fn(15, |column| column % 3 == 1);
    let zeroed = &whole * &columns.mapv(|kept| Complex32::from(f32::from(kept))).insert_axis(Axis(1));
    let expected = plain(Scan::new(zeroed.clone()));
    let image = columns.broadcast((12, 15)).unwrap().to_owned();
    let all = image.view().insert_axis(Axis(2)).broadcast((12, 15, 4)).unwrap().to_owned();
    for mask in [columns.into_dyn(), image.into_dyn(), all.into_dyn()] {
        assert_eq!(plain(Scan::new(whole.clone()).mask(mask)), expected);
    }
    let gappy = zeroed.mapv(|value| if value == Complex32::ZERO { f32::NAN.into() } else { value });
    assert_eq!(plain(Scan::new(gappy)), expected);
    assert!(
        refusal(Scan::new(whole).mask(ArrayD::from_elem(vec![12, 14], true)))
            .contains("[12, 15, 4] (row, column, frame)")
    );
}

#[test]
fn named_arrays_are_matched_by_name_and_the_others_follow_kspace() {
    let (truth, maps) = (series(14, 11, 3), maps(14, 11, 4));
    let kspace =
        Named::new(fourier(&seen_by(&maps, &truth), 2).reversed_axes(), &["coil", "frame", "column", "row"]);
    let sets = concatenate![
        Axis(3),
        maps.view().insert_axis(Axis(3)),
        maps.mapv(|_| Complex32::ONE).insert_axis(Axis(3))
    ];
    for maps in [maps.reversed_axes().into(), Named::new(sets, &["row", "column", "coil", "map"])] {
        assert!(error(&plain(Scan::new(kspace.clone()).maps(maps)).reversed_axes(), &truth) < 1e-5);
    }
}

#[test]
fn a_crop_keeps_the_centre() {
    let truth = image(20, 15);
    let cropped = plain(Scan::new(fourier(&truth, 2)).crop(9, 40));
    assert!(error(&cropped, &truth.slice(s![5..14, ..]).to_owned().into_dyn()) < 1e-5);
}

#[test]
fn a_simulation_measures_as_the_exact_sum_does() {
    let (truth, maps, trajectory) = (series(16, 16, 3), maps(16, 16, 3), spokes(16, 5, 3));
    let measured = Scan::new(along(&trajectory, &seen_by(&maps, &truth)));
    let [measured, simulated] = [measured, Scan::simulated(truth, 0.0, 0)]
        .map(|scan| plain(scan.maps(maps.clone()).trajectory(trajectory.clone())));
    assert!(error(&simulated, &measured) < 1e-3);
}

#[test]
fn a_trajectory_in_other_units_is_converted_or_refused_by_name() {
    let trajectory = spokes(24, 12, 2);
    let samples = along(&trajectory, &series(24, 24, 2).insert_axis(Axis(3))).index_axis_move(Axis(2), 0);
    let scan = |trajectory: ArrayD<f32>| Scan::new(samples.clone()).trajectory(trajectory);
    let expected = plain(scan(trajectory.clone()));
    assert_eq!(expected.shape(), [24, 24, 2]);
    for (edge, units) in [(0.5, "±0.5"), (std::f32::consts::PI, "radians")] {
        let other = scan(&trajectory * (edge / 12.0));
        assert!(refusal(other.clone()).contains(units));
        let acquisition = other.shape(&[24, 24]).prepare().unwrap();
        assert!(acquisition.notes()[0].contains(units));
        assert!(error(&complex(&acquisition.zero_filled().unwrap()), &expected) < 1e-3);
    }
    assert!(refusal(scan(&trajectory / 12.0).shape(&[24, 24])).contains("scale it"));
    assert!(refusal(scan(&trajectory * 2.0).shape(&[24, 24])).contains("beyond the edge"));
    assert!(refusal(scan(&trajectory + 12.0)).contains("not centred"));
    assert!(refusal(scan(spokes(24, 11, 2))).contains("the trajectory's shape"));
}

#[test]
fn what_does_not_fit_is_refused_with_the_way_out() {
    let kspace = fourier(&seen_by(&maps(32, 32, 4), &image(32, 32)), 2);
    let shifted = concatenate![Axis(1), kspace.slice(s![.., 16.., ..]), kspace.slice(s![.., ..16, ..])];
    let message = refusal(Scan::new(shifted.into_dyn()).estimate_maps());
    assert!(message.contains("mode column)") && message.contains("fftshift"));
    assert!(
        refusal(Scan::new(kspace.clone()).maps(maps(32, 32, 3))).contains("[32, 32, 4] (row, column, coil)")
    );
    let every_other = Array1::from_shape_fn(32, |column| column % 2 == 0).into_dyn();
    assert!(refusal(Scan::new(kspace.clone()).mask(every_other).estimate_maps()).contains("--coils"));
    assert!(refusal(Scan::new(kspace.clone().insert_axis(Axis(2)))).contains("--modes"));
    assert!(
        refusal(Scan::new(Named::new(kspace.clone(), &["row", "row", "coil"]))).contains("different names")
    );
    assert!(refusal(Scan::new(kspace.mapv(|value| value / 0.0))).contains("not finite"));
    assert!(refusal(Scan::new(noisy(kspace.clone(), 1e6)).estimate_maps()).contains("only zeros or noise"));
    assert!(matches!(Scan::new(kspace * Complex32::ZERO).prepare(), Err(mri::Error::NoMeasurements)));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: proptest::test_runner::RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_small_scan_gives_finite_values_or_an_error(
        shape in prop::collection::vec(1_usize..12, 1..5),
        names in Just(vec!["row", "column", "depth", "frame", "coil", "slice"]).prop_shuffle(),
        (is_named, has_coils, is_off_grid, share, seed) in (any::<bool>(), any::<bool>(), any::<bool>(), 0.0..1.5, 0..1000_u64),
    ) {
        let mut stream = Stream::new(seed, "scan");
        let values = stream.uniform(IxDyn(&shape)).mapv(|draw| Complex32::cis(99.0 * draw as f32) * f32::from(draw < share));
        let mut scan = Scan::new(Named::new(values, &names[..usize::from(is_named) * shape.len()]));
        if is_off_grid {
            scan = scan.trajectory(stream.gaussian(vec![shape[0], 2]).mapv(|draw| 3.0 * draw as f32));
        }
        if let Ok(acquisition) = if has_coils { scan.estimate_maps() } else { scan }.prepare() {
            let solver = Reconstruction::new().quality(priors::Quality::Fast);
            let field = Driver::new().solve(&solver, &acquisition).unwrap().model.field;
            prop_assert_eq!(complex(&field).shape().to_vec(), acquisition.shape());
            prop_assert!(field.values().iter().all(|value| value.is_finite()));
        }
    }
}
