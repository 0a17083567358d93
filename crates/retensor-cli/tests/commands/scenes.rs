//! Instruments, sparse operators and denoising.

use ndarray::{ArrayD, Axis};
use tensor_core::random::Stream;

use crate::Desk;

/// With a `truth.npy` in which a bright disc moves, and a `mask.npy` of 4 frames.
fn desk() -> Desk {
    let desk = Desk::new();
    let disc = |at: ndarray::IxDyn| {
        40.0 + 215.0
            * (9.0 - (at[0] as f64 - 22.0).hypot(at[1] as f64 - 14.0 - 2.0 * at[2] as f64)).clamp(0.0, 1.0)
    };
    desk.put("truth.npy", ArrayD::from_shape_fn(vec![48, 56, 8], disc));
    desk.put("mask.npy", Stream::new(0, "mask").uniform(vec![48, 56, 4]).round());
    desk
}

#[test]
fn two_snapshots_become_a_video_and_a_report() {
    let desk = desk();
    let coded = desk.get("truth.npy").into_shape_with_order(vec![48, 56, 2, 4]).unwrap()
        * desk.get("mask.npy").insert_axis(Axis(2));
    desk.put("y.npy", coded.sum_axis(Axis(3)));
    let summary = desk.json("recover --measurements y.npy --instrument snapshot --mask mask.npy -o out.y4m --report r.html --truth truth.npy");
    assert!(desk.error_of("out.y4m") < 0.05 && summary["solver"] == "plug-and-play");
    assert!(summary["psnr"].as_f64().unwrap() > summary["plain_psnr"].as_f64().unwrap() + 10.0);
    assert!(
        ["Measured: slice 1", "Plain inverse: slice 4", "Result: slice 6"]
            .iter()
            .all(|title| desk.text("r.html").contains(title))
    );
    let simulated =
        desk.json("recover --simulate truth.npy --instrument snapshot --mask mask.npy --threads 1");
    assert_eq!(simulated["relative_error"], summary["relative_error"]);
    assert!(
        desk.json("recover --simulate truth.npy --instrument snapshot")["relative_error"].as_f64().unwrap()
            < 0.1
    );
}

#[test]
fn a_run_that_was_cut_short_goes_on_from_its_model() {
    let (desk, job) =
        (desk(), "recover --simulate truth.npy --instrument snapshot --mask mask.npy --quality fast");
    let first = desk.json(&format!("{job} --time-limit 0 --save-model m.npz"));
    let second = desk.json(&format!("{job} --init m.npz"));
    assert!(first["stop_reason"] == "time_limit" && first["estimated_error"].is_null());
    assert!(second["relative_error"].as_f64().unwrap() < first["relative_error"].as_f64().unwrap() / 2.0);
}

#[test]
fn flags_that_an_instrument_does_not_take_are_refused() {
    let desk = desk();
    for (flags, word) in [
        ("snapshot --mask mask.npy --shift 1", "--shift"),
        ("blocks", "--operator"),
        ("cassi --mask mask.npy --order natural", "--order"),
        ("snapshot --mask mask.npy --rank 2 --quality best", "rank"),
        ("snapshot --mask mask.npy --modes row,time,column", "frame or band"),
    ] {
        let finished =
            desk.command(&format!("recover --simulate truth.npy --instrument {flags}")).output().unwrap();
        assert!(
            finished.status.code() == Some(1) && String::from_utf8_lossy(&finished.stderr).contains(word),
            "{flags}"
        );
    }
}

#[test]
fn a_sparse_operator_and_unmeasured_values_recover_a_planted_tensor() {
    let (desk, mut stream) = (Desk::new(), Stream::new(0, "sparse"));
    let truth = desk.get("truth.npy").into_flat();
    let matrix = stream.gaussian((700, truth.len()))
        * stream.uniform((700, truth.len())).mapv(|draw| f64::from(draw < 0.02));
    let entries: Vec<String> = matrix
        .indexed_iter()
        .filter(|(_, value)| **value != 0.0)
        .map(|((row, column), value)| format!("{} {} {value}\n", row + 1, column + 1))
        .collect();
    desk.put_text(
        "a.mtx",
        format!(
            "%%MatrixMarket matrix coordinate real general\n700 {} {}\n{}",
            truth.len(),
            entries.len(),
            entries.concat()
        ),
    );
    let mut values = matrix.dot(&truth);
    values.iter_mut().step_by(9).for_each(|value| *value = f64::NAN);
    desk.put("y.npy", values.into_dyn());
    desk.put("a.npy", matrix.into_dyn());
    for operator in ["a.mtx", "a.npy"] {
        let summary = desk
            .json(&format!("recover --measurements y.npy --operator {operator} --shape 12,14,10 -o out.npy"));
        assert!(desk.error_of("out.npy") < 1e-7 && summary["measurements"] == 622, "{operator}");
    }
    assert_eq!(desk.json("info a.mtx")["share_missing"], 0.0);
    assert!(
        String::from_utf8_lossy(&desk.command("complete a.mtx").output().unwrap().stderr)
            .contains("--missing 0")
    );
}

#[test]
fn denoising_finds_the_noise_and_fits_a_picture_to_its_levels() {
    let desk = desk();
    let truth = desk.get("truth.npy").index_axis_move(Axis(2), 3);
    desk.put("in.npy", (&truth + 12.0 * Stream::new(0, "noise").gaussian(truth.shape())) / 255.0);
    desk.put("truth.npy", truth);
    let summary = desk.json("denoise in.npy -o out.png --report r.html");
    assert!((255.0 * summary["noise"].as_f64().unwrap() / 12.0 - 1.0).abs() < 0.15);
    assert!(desk.error_of("out.png") < 0.05 && desk.text("r.html").contains("Removed"));
}
