//! Complex tensors through each command.

use ndarray::{ArrayD, s};
use serde_json::json;
use tensor_core::metrics::relative_error;
use tensor_core::random::Stream;
use tensor_io::{Dataset, Metadata, Output, ReadOptions, Values};

use crate::Desk;

impl Desk {
    /// With `wave.cfl`, a complex tensor of rank 1 and magnitude 2, and `mask.npy`, which keeps half of it.
    fn with_wave() -> (Self, ArrayD<f64>) {
        let (desk, shape) = (Self::new(), [16, 12, 5, 2]);
        let wave = ArrayD::from_shape_fn(&shape[..], |at| {
            let phase = 0.3 * at[0] as f64 + 0.2 * at[1] as f64 + at[2] as f64;
            2.0 * [phase.cos(), phase.sin()][at[3]]
        });
        desk.put_complex("wave.cfl", wave.clone());
        desk.put("mask.npy", Stream::new(0, "mask").uniform(&shape[..3]).round());
        (desk, wave)
    }

    fn put_complex(&self, name: &str, parts: ArrayD<f64>) {
        let metadata = Metadata::default().complex(true).with_mode_names(&["row", "column", "frame"]);
        let output = Output::create(self.0.path().join(name)).unwrap();
        output.write(&Dataset::new(Values::Dense(parts), metadata)).unwrap().commit().unwrap();
    }

    fn get_complex(&self, name: &str) -> Dataset {
        let dataset = tensor_io::read(self.0.path().join(name), &ReadOptions::new().complex()).unwrap();
        assert_eq!(dataset.metadata.element_type(), "complex64");
        dataset
    }
}

#[test]
fn a_completion_is_scored_saved_and_predicted_as_complex_values() {
    let (desk, wave) = Desk::with_wave();
    let summary = desk.json("complete wave.cfl --mask mask.npy --truth wave.hdr --tol 1e-6 --save-model m.npz -o out.mat --report r.html");
    assert_eq!((&summary["shape"], &summary["complex"]), (&json!([16, 12, 5]), &json!(true)));
    assert_eq!(summary["observed"].as_f64(), Some(desk.get("mask.npy").sum()));
    assert!(summary["relative_error"].as_f64().unwrap() < 1e-5);
    assert!(desk.text("r.html").contains("16 × 12 × 5 complex values"));
    desk.put_text("at.tns", "2 3 4\n");
    for line in ["-o all.cfl", "--at at.tns -o one.npy", "--at at.tns -o one.csv"] {
        assert!(desk.command(&format!("predict m.npz {line}")).output().unwrap().status.success());
    }
    assert_eq!(desk.get_complex("all.cfl").metadata.mode_names(), ["row", "column", "frame"]);
    let one = wave.slice(s![1..2, 2, 3, ..]).into_dyn().to_owned();
    for (name, expected) in [("out.mat", &wave), ("all.cfl", &wave), ("one.npy", &one)] {
        assert!(
            relative_error(&desk.get_complex(name).into_dense().unwrap(), expected).unwrap() < 1e-5,
            "{name}"
        );
    }
    assert!(desk.text("one.csv").contains("real,imaginary"));
}

#[test]
fn info_and_a_rank_leave_out_the_mode_of_parts() {
    let (desk, _) = Desk::with_wave();
    let summary = desk.json("info wave.cfl");
    assert_eq!((&summary["shape"], &summary["type"]), (&json!([16, 12, 5]), &json!("complex64")));
    assert!((summary["min_magnitude"].as_f64().unwrap() - 2.0).abs() < 1e-6);
    for rank in ["2,2,2", "2,2,2,2", "2 --model tucker"] {
        assert!(
            desk.json(&format!("decompose wave.cfl --rank {rank}"))["relative_error"].as_f64().unwrap()
                < 1e-6
        );
    }
}

#[test]
fn denoising_gains_on_its_input() {
    let (desk, wave) = Desk::with_wave();
    desk.put_complex("noisy.npy", &wave + 0.3 * Stream::new(0, "noise").gaussian(wave.raw_dim()));
    let summary = desk.json("denoise noisy.npy --truth wave.cfl -o out.h5");
    assert!(summary["psnr"].as_f64().unwrap() > summary["input_psnr"].as_f64().unwrap() + 5.0);
    assert!(relative_error(&desk.get_complex("out.h5").into_dense().unwrap(), &wave).unwrap() < 0.1);
}

#[test]
fn what_makes_no_sense_is_refused_by_name() {
    let (desk, _) = Desk::with_wave();
    for (line, name) in [
        ("complete wave.cfl --nonneg", "--nonneg"),
        ("complete wave.cfl --level 0.9", "--level"),
        ("decompose wave.cfl --loss poisson", "--loss poisson"),
        ("decompose wave.cfl --rank 2,2", "3 modes"),
        ("decompose wave.cfl --model ll1", "tucker or cp"),
        ("unmix wave.cfl", "unmix takes real"),
        ("complete truth.npy --mask wave.cfl", "complex"),
    ] {
        let finished = desk.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&finished.stderr);
        assert!(!finished.status.success() && message.contains(name), "{line}: {message}");
    }
}
