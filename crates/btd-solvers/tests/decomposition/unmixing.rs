//! Planted scenes.

use btd_solvers::{UnmixOptions, Unmixing, unmix};
use ndarray::{Array2, Array3, Axis, s};
use tensor_core::metrics::{match_columns, relative_error};
use tensor_core::random::Stream;

/// A scene of 50 × 60 pixels in 40 bands, its four spectra and their maps. No share is above `purest`.
fn scene(purest: f64, noise: f64) -> (Array3<f64>, Array2<f64>, Array3<f64>) {
    let mut stream = Stream::new(0, "scene");
    let (spectra, mut shares) =
        (stream.uniform((40, 4)) * ndarray::array![300.0, 500.0, 700.0, 900.0], Array2::zeros((3000, 4)));
    for mut pixel in shares.rows_mut() {
        while pixel.sum() == 0.0 || pixel.iter().any(|&share| share > purest) {
            let draw = stream.uniform(4).powi(if purest < 1.0 { 3 } else { 16 });
            pixel.assign(&(&draw / draw.sum()));
        }
    }
    let cube = shares.dot(&spectra.t()) + stream.gaussian((3000, 40)) * noise;
    (
        cube.to_shape((50, 60, 40)).unwrap().into_owned(),
        spectra,
        shares.t().to_shape((4, 50, 60)).unwrap().into_owned(),
    )
}

/// The relative errors of the spectra, with their units, and of the abundances where there are any.
fn errors(found: &Unmixing, spectra: &Array2<f64>, maps: &Array3<f64>) -> [f64; 2] {
    let partners = match_columns(&found.spectra, spectra).unwrap().partners;
    let mut own = found.abundances.select(Axis(0), &partners);
    own.zip_mut_with(maps, |share, &truth| *share = if share.is_nan() { truth } else { *share });
    [
        relative_error(&found.spectra.select(Axis(1), &partners), spectra).unwrap(),
        relative_error(&own, maps).unwrap(),
    ]
}

#[test]
fn materials_are_counted_and_found_with_or_without_pure_pixels() {
    for (purest, noise) in [(1.0, 0.0), (1.0, 5.0), (0.8, 0.0), (0.8, 5.0)] {
        let (cube, spectra, maps) = scene(purest, noise);
        let found = unmix(&cube, &UnmixOptions::new()).unwrap();
        assert_eq!(found.has_pure_pixels, [purest == 1.0; 4], "{purest} {noise}");
        let errors = errors(&found, &spectra, &maps);
        assert!(errors[0] < 0.02 && errors[1] < 0.04, "{purest} {noise}: {errors:?}");
        let model = found.to_ll1().unwrap();
        assert!(relative_error(&model.abundances().unwrap(), &found.abundances).unwrap() < 1e-14);
        let fitted =
            tensor_core::Factored::to_dense(&model).unwrap() * found.brightness.clone().insert_axis(Axis(2));
        assert!((relative_error(&fitted, &cube.into_dyn()).unwrap() - found.residual).abs() < 1e-6);
        assert!(
            found.abundances.iter().all(|&share| share >= 0.0)
                && found.abundances.sum_axis(Axis(0)).iter().all(|sum| (sum - 1.0).abs() < 1e-12)
        );
    }
}

#[test]
fn gaps_bad_bands_borders_and_a_spike_do_little_harm() {
    let (mut cube, spectra, maps) = scene(1.0, 3.0);
    let mut stream = Stream::new(1, "damage");
    cube.slice_mut(s![.., .., 9]).scaled_add(200.0, &stream.gaussian((50, 60)));
    cube.zip_mut_with(&stream.uniform((50, 60, 40)), |value, &draw| {
        *value = if draw < 0.3 { f64::NAN } else { *value }
    });
    cube[(20, 20, 30)] = 5e3;
    cube.slice_mut(s![..3, .., ..]).fill(-9999.0);
    cube.slice_mut(s![.., ..2, ..]).fill(f64::NAN);
    let mut wider = Array3::from_elem((50, 60, 41), f64::NAN);
    wider.slice_mut(s![.., .., ..40]).assign(&cube);
    let mut found = unmix(&wider, &UnmixOptions::new().materials(4)).unwrap();
    assert_eq!(
        (&found.empty_bands[..], found.brightness.iter().filter(|value| value.is_nan()).count()),
        (&[40][..], 3000 - 47 * 58)
    );
    found.spectra = found.spectra.slice(s![..40, ..]).to_owned();
    let errors = errors(&found, &spectra, &maps);
    assert!(errors[0] < 0.03 && errors[1] < 0.05, "{errors:?}");
}

#[test]
fn a_degenerate_scene_gives_a_finite_answer_and_a_bad_one_an_error() {
    let cube = scene(1.0, 0.0).0;
    for (part, materials) in
        [(s![.., .., ..], 1), (s![.., .., ..], 7), (s![..1, ..5, ..], 4), (s![.., .., ..4], 4)]
    {
        let found = unmix(&(&cube.slice(part) * 1e-150), &UnmixOptions::new().materials(materials)).unwrap();
        assert!(
            found.spectra.iter().chain(&found.abundances).all(|value| value.is_finite())
                && found.distinct_materials <= 4,
            "{materials}"
        );
    }
    for (cube, materials) in [
        (cube.clone(), 0),
        (cube.clone(), 41),
        (&cube * 0.0, 2),
        (&cube / 0.0, 2),
        (Array3::zeros((0, 3, 3)), 2),
    ] {
        assert!(unmix(&cube, &UnmixOptions::new().materials(materials)).is_err());
    }
}
