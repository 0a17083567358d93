//! Cameras against their definitions, and the choice between a low rank and the priors.

use ndarray::{Array1, Array2, Array3, ArrayD, Axis, concatenate, s};
use retensor::operators::Map;
use retensor::sensing::{Dense, Problem};
use retensor::{
    Factored, Instrument, Options, Outcome, PatternOrder, Quality, SolverKind, Warning, denoise, reconstruct,
    recover,
};
use tensor_core::metrics::relative_error;
use tensor_core::random::Stream;

use crate::{cp, noisy, tucker};

fn draws(shape: &[usize], purpose: &str) -> ArrayD<f64> {
    Stream::new(0, purpose).uniform(shape)
}

/// A ring that moves, on a slope.
fn scene(shape: &[usize]) -> ArrayD<f64> {
    ArrayD::from_shape_fn(shape, |at| {
        let radius = (at[0] as f64 - 14.0)
            .hypot(at[1] as f64 - 12.0 - if shape.len() > 2 { at[2] as f64 } else { 0.0 });
        0.2 + 0.005 * at[0] as f64 + 0.5 * (3.0 - (radius - 8.0).abs()).clamp(0.0, 1.0)
    })
}

fn error(outcome: &Outcome, truth: &ArrayD<f64>) -> f64 {
    relative_error(&outcome.model.to_dense().unwrap(), truth).unwrap()
}

fn fast() -> Options {
    Options::new().quality(Quality::Fast)
}

#[track_caller]
fn assert_records(instrument: &Instrument<'_>, tensor: &ArrayD<f64>, expected: ArrayD<f64>) {
    assert!(relative_error(&instrument.simulate(tensor, 0.0, 0).unwrap(), &expected).unwrap() < 1e-12);
    assert_eq!(instrument.tensor_shape(expected.shape()).unwrap(), tensor.shape());
}

#[test]
fn each_camera_records_what_its_definition_says() {
    let (video, mask) = (draws(&[5, 6, 6], "video"), draws(&[5, 6, 3], "mask"));
    let sums = Array3::from_shape_fn((5, 6, 2), |(row, column, snapshot)| {
        (0..3)
            .map(|frame| mask[[row, column, frame]] * video[[row, column, 3 * snapshot + frame]])
            .sum::<f64>()
    });
    assert_records(&Instrument::snapshot(&mask).unwrap(), &video, sums.clone().into_dyn());
    let frames_first = |array: ArrayD<f64>| array.permuted_axes(vec![2, 0, 1]);
    let turned = Instrument::snapshot(&frames_first(mask.clone()))
        .unwrap()
        .modes(&["frame", "row", "column"])
        .unwrap();
    assert_records(&turned, &frames_first(video.clone()), frames_first(sums.into_dyn()));

    let plane = mask.index_axis(Axis(2), 0);
    for (shift, first) in [(2, 0), (-1, 5)] {
        let mut spread = Array2::zeros((5, 6 + 5 * i32::abs(shift) as usize));
        for band in 0..6 {
            let start = (first + shift * band) as usize;
            spread
                .slice_mut(s![.., start..start + 6])
                .scaled_add(1.0, &(&plane * &video.index_axis(Axis(2), band as usize)));
        }
        let transposed = Instrument::cassi(&plane.t(), shift.into()).unwrap();
        assert_eq!(transposed.tensor_shape(spread.t().shape()).unwrap(), [6, 5, 6]);
        assert_records(&Instrument::cassi(&plane, shift.into()).unwrap(), &video, spread.into_dyn());
    }

    let (picture, matrix) = (draws(&[3, 4], "picture"), draws(&[3, 4], "matrix"));
    let pixel = |block: usize, at: usize| {
        picture.get([block / 2 * 2 + at / 2, block % 2 * 2 + at % 2]).unwrap_or(&0.0)
    };
    let by_block = Array2::from_shape_fn((4, 3), |(block, row)| {
        (0..4).map(|at| matrix[[row, at]] * pixel(block, at)).sum::<f64>()
    });
    assert_records(&Instrument::blocks(&matrix, &[3, 4]).unwrap(), &picture, by_block.into_dyn());

    let sylvester =
        Array2::from_shape_fn((8, 8), |(row, column)| (-1.0_f64).powi((row & column).count_ones() as i32));
    let mut order: Vec<usize> = (0..8).collect();
    order.sort_by_key(|&row| {
        (1..8).filter(|&column| sylvester[(row, column)] != sylvester[(row, column - 1)]).count()
    });
    let square = Stream::new(0, "square").uniform((8, 8));
    for (matrix, order) in
        [(sylvester.select(Axis(0), &order), PatternOrder::Sequency), (sylvester, PatternOrder::Natural)]
    {
        assert_records(
            &Instrument::hadamard(order, None, None).unwrap(),
            &square.clone().into_dyn(),
            matrix.dot(&square).dot(&matrix.t()).into_dyn(),
        );
    }
}

#[test]
fn what_does_not_fit_is_refused_with_both_shapes_and_the_cause() {
    let refusal = |instrument: retensor::Result<Instrument<'_>>, shape: &[usize]| {
        instrument.and_then(|own| own.tensor_shape(shape)).unwrap_err().to_string()
    };
    let ones = |shape: &[usize]| ArrayD::<f64>::ones(shape);
    for (message, words) in [
        (
            refusal(Instrument::snapshot(&ones(&[8, 20, 30])), &[20, 30]),
            ["[8, 20, 30]", "[20, 30]", "frame,row,column"],
        ),
        (
            refusal(Instrument::snapshot(&ones(&[30, 20, 8])), &[20, 30]),
            ["[30, 20, 8]", "[20, 30]", "transposed"],
        ),
        (refusal(Instrument::snapshot(&ones(&[20, 30])), &[20, 44]), ["[20, 30]", "[20, 44]", "cassi"]),
        (
            refusal(Instrument::cassi(&ones(&[20, 30]), 2.0), &[20, 57]),
            ["[20, 30]", "[20, 57]", "1 for 28 bands"],
        ),
        (
            refusal(Instrument::blocks(&ones(&[5, 16]), &[8, 8]), &[5, 4]),
            ["[5, 4]", "[4, 5]", "another order"],
        ),
        (
            refusal(Instrument::snapshot(&(0.0 * ones(&[9, 9, 4]))), &[9, 9]),
            ["mask", "zero everywhere", "nothing"],
        ),
        (
            refusal(Instrument::hadamard(PatternOrder::Natural, None, None), &[16, 24]),
            ["Hadamard", "24", "power of two"],
        ),
    ] {
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
    let wrong = Map::from_fn(&[20], &[20], |x| Ok(x.to_owned()), |y| Ok(2.0 * &y)).unwrap();
    assert!(Instrument::new(wrong).unwrap_err().to_string().contains("off by"));
}

#[test]
fn gaps_blind_pixels_and_saturation_do_not_spoil_a_snapshot() {
    let (truth, mut mask) = (scene(&[48, 48, 8]), draws(&[48, 48, 8], "mask").round());
    mask.slice_mut(s![..;7, ..;5, ..]).fill(0.0);
    let camera = Instrument::snapshot(&mask).unwrap();
    let clean = camera.simulate(&truth, 0.0, 0).unwrap();
    let plain = relative_error(&camera.plain_inverse(&clean).unwrap(), &truth).unwrap();
    let mut spoiled = clean.mapv(|value| value.min(2.5));
    spoiled.iter_mut().step_by(41).for_each(|value| *value = f64::NAN);
    let outcome = reconstruct(&camera, &spoiled, &fast()).unwrap();
    assert!(
        matches!(outcome.warnings[..], [Warning::Saturated { level: 2.5, .. }]),
        "{:?}",
        outcome.warnings
    );
    // Values that differ in their last digits are not seen as one limit, and so are taken at their word.
    let trusted =
        reconstruct(&camera, &(&spoiled + 1e-9 * draws(spoiled.shape(), "digits")), &fast()).unwrap();
    let (own, naive) = (error(&outcome, &truth), error(&trusted, &truth));
    assert!(own < plain / 2.0 && own < 0.75 * naive, "{own}, against {plain} and {naive}");
}

#[test]
fn a_planted_rank_ends_exact_under_a_camera() {
    let smooth = ArrayD::from_shape_fn(vec![56, 56, 8], |at| {
        (at[0] as f64 / 7.0 + at[1] as f64 / 9.0 + at[2] as f64 / 5.0).sin()
    });
    for truth in [tucker(&[24, 24, 8], &[2, 2, 2]), tucker(&[56, 56, 8], &[3, 3, 2]), smooth] {
        let camera = Instrument::snapshot(&draws(truth.shape(), "mask").round()).unwrap();
        let outcome =
            reconstruct(&camera, &camera.simulate(&truth, 0.0, 0).unwrap(), &Options::new()).unwrap();
        assert!(error(&outcome, &truth) < 1e-6, "{:?}: {:?}", truth.shape(), outcome.candidates);
    }
}

#[test]
fn the_papers_solvers_run_under_a_camera() {
    let truth = tucker(&[24, 24, 4], &[2, 2, 2]);
    let camera = Instrument::snapshot(&(draws(truth.shape(), "mask") - 0.5).signum()).unwrap();
    let recorded = camera.simulate(&truth, 0.0, 0).unwrap();
    for solver in [SolverKind::Rgrad, SolverKind::StoTam, SolverKind::Tsvrg] {
        let outcome =
            reconstruct(&camera, &recorded, &Options::new().rank([2, 2, 2]).solver(solver)).unwrap();
        assert!(
            outcome.solver == solver && error(&outcome, &truth) < 1e-5,
            "{solver}: {}",
            error(&outcome, &truth)
        );
    }
    let truth = tensor_core::random::tubal([60, 80, 2], 1, 1.0, 0).unwrap().to_dense().unwrap();
    let camera = Instrument::snapshot(&(draws(truth.shape(), "mask") - 0.5).signum()).unwrap();
    let options = Options::new().rank(1).solver(SolverKind::AltScalePgdMin);
    assert!(
        error(&reconstruct(&camera, &camera.simulate(&truth, 0.0, 0).unwrap(), &options).unwrap(), &truth)
            < 1e-5
    );
}

#[test]
fn a_picture_under_a_matrix_in_any_units_goes_to_the_priors() {
    let truth = scene(&[32, 32]);
    let patterns = Stream::new(0, "patterns").uniform((350, 1024)).round();
    let with_complements = concatenate![Axis(0), patterns, 1.0 - &patterns];
    for matrix in [1e-40 * &patterns, with_complements] {
        let problem = Problem::measure(Dense::new(matrix, &[32, 32]).unwrap(), &truth).unwrap();
        let outcome = recover(&problem, &Options::new()).unwrap();
        let (own, low_rank) = (
            error(&outcome, &truth),
            error(&recover(&problem, &Options::new().model(retensor::ModelKind::Tucker)).unwrap(), &truth),
        );
        assert!(outcome.solver == SolverKind::PlugAndPlay && own < low_rank / 2.0, "{own} {low_rank}");
        assert!(
            (0.5..2.0).contains(&(own / outcome.estimated_error.unwrap())),
            "{own} {:?}",
            outcome.estimated_error
        );
    }
}

#[test]
fn rows_that_follow_from_others_give_no_false_estimate() {
    let (truth, mut stream) = (cp(&[8, 8, 6], 12), Stream::new(0, "rows"));
    let patterns = stream.uniform((150, 384)).round();
    let problem = Problem::measure(
        Dense::new(concatenate![Axis(0), patterns, 1.0 - &patterns], truth.shape()).unwrap(),
        &truth,
    )
    .unwrap();
    let outcome = recover(&problem, &Options::new()).unwrap();
    assert!((0.5..2.0).contains(&(error(&outcome, &truth) / outcome.estimated_error.unwrap())));
    assert!(outcome.warnings.iter().any(|warning| warning.to_string().contains("too few")));

    let mixtures = stream.gaussian((400, 150)).dot(&patterns);
    let outcome = recover(
        &Problem::measure(Dense::new(mixtures, truth.shape()).unwrap(), &truth).unwrap(),
        &Options::new(),
    )
    .unwrap();
    assert!(
        outcome.estimated_error.is_none()
            && outcome.warnings.iter().any(|warning| matches!(warning, Warning::NoEstimate { .. }))
    );
}

#[test]
fn noise_that_is_given_is_not_counted_as_error() {
    let truth = tucker(&[10, 9, 8], &[2, 2, 2]);
    let clean = Problem::measure(Dense::gaussian(truth.shape(), 700, 0).unwrap(), &truth).unwrap();
    let deviation = 0.05 * clean.norm() / 700.0_f64.sqrt();
    let values: Array1<f64> = clean.measurements() + deviation * Stream::new(0, "noise").gaussian(700);
    let outcome =
        recover(&Problem::new(clean.operator().clone(), values).unwrap(), &Options::new().noise(deviation))
            .unwrap();
    assert!(
        (0.5..2.0).contains(&(error(&outcome, &truth) / outcome.estimated_error.unwrap())),
        "{} {:?}",
        error(&outcome, &truth),
        outcome.estimated_error
    );
}

#[test]
fn denoising_tells_frames_from_bands_and_refuses_a_rank() {
    let spectra = &scene(&[40, 40, 1]) * &Array1::linspace(0.5, 1.0, 16)
        + &scene(&[40, 40, 1]).permuted_axes(vec![1, 0, 2]) * &Array1::linspace(1.0, 0.0, 16);
    for (truth, scene) in [(scene(&[40, 40, 16]), "video"), (spectra, "cube")] {
        let (tensor, stage) = (noisy(&truth, 0.1), std::sync::Arc::new(std::sync::Mutex::new(String::new())));
        let last = stage.clone();
        let options = Options::new().observer(move |update| {
            *last.lock().unwrap() = update.stage.to_owned();
            std::ops::ControlFlow::Continue(())
        });
        assert!(error(&denoise(&tensor, &options).unwrap(), &truth) < 0.04);
        assert!(stage.lock().unwrap().ends_with(scene));
        assert!(
            denoise(&tensor, &Options::new().rank(3)).is_err()
                && retensor::decompose(&tensor, &fast()).is_err()
        );
    }
}
