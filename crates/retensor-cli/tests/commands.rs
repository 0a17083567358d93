//! The binary, run as a user runs it.

#[path = "commands/complex.rs"]
mod complex;
#[path = "commands/factors.rs"]
mod factors;
#[path = "commands/safeguards.rs"]
mod safeguards;
#[path = "commands/scenes.rs"]
mod scenes;
#[path = "commands/trust.rs"]
mod trust;

use std::process::{Command, Output as Finished};

use ndarray::{ArrayD, Axis};
use serde_json::{Value, json};
use tensor_core::Factored;
use tensor_core::metrics::relative_error;
use tensor_core::random::{self, Stream};
use tensor_io::{Output, ReadOptions};

struct Desk(tempfile::TempDir);

impl Desk {
    /// With `truth.npy`, of Tucker rank (2, 3, 2), and `gappy.npy`, which lacks half of it.
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        let truth = random::tucker(&[12, 14, 10], &[2, 3, 2], 0).unwrap().to_dense().unwrap();
        desk.put(
            "gappy.npy",
            &truth
                + &Stream::new(0, "gaps")
                    .uniform(truth.raw_dim())
                    .mapv(|draw| if draw < 0.5 { 0.0 } else { f64::NAN }),
        );
        desk.put("truth.npy", truth);
        desk
    }

    fn put(&self, name: &str, tensor: ArrayD<f64>) {
        Output::create(self.0.path().join(name)).unwrap().write(&tensor.into()).unwrap().commit().unwrap();
    }

    fn put_text(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn get(&self, name: &str) -> ArrayD<f64> {
        tensor_io::read(self.0.path().join(name), &ReadOptions::new()).unwrap().into_dense().unwrap()
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_retensor"));
        command.args(line.split(' ')).current_dir(self.0.path());
        command
    }

    fn run(&self, line: &str) -> Finished {
        let finished = self.command(line).output().unwrap();
        assert!(finished.status.success(), "{line}: {}", String::from_utf8_lossy(&finished.stderr));
        finished
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_slice(&self.run(&format!("{line} --json")).stdout).unwrap()
    }

    fn error_of(&self, name: &str) -> f64 {
        relative_error(&self.get(name), &self.get("truth.npy")).unwrap()
    }
}

#[test]
fn complete_fills_the_gaps_and_keeps_what_was_given() {
    let desk = Desk::new();
    let summary = desk.json("complete gappy.npy -o filled.npy --truth truth.npy");
    assert_eq!(
        [&summary["model"], &summary["rank"], &summary["solver"], &summary["stop_reason"]],
        [&json!("tucker"), &json!([2, 3, 2]), &json!("rcg"), &json!("converged")]
    );
    assert!(
        ["relative_error", "estimated_error"].iter().all(|key| summary[key].as_f64().unwrap() < 1e-7)
            && summary["iterations"].is_u64()
            && summary["solve_seconds"].is_f64()
    );
    assert!(
        desk.error_of("filled.npy") < 1e-7
            && desk
                .get("gappy.npy")
                .iter()
                .zip(desk.get("filled.npy"))
                .all(|(&given, filled)| given.is_nan() || given == filled)
    );
    let quiet = desk.run("complete gappy.npy --rank 2,3,2 --quiet");
    assert!(quiet.stdout.is_empty() && quiet.stderr.is_empty());
}

#[test]
fn masks_marks_and_hiding_all_say_what_is_missing() {
    let desk = Desk::new();
    let gappy = desk.get("gappy.npy");
    desk.put("mask.mat", gappy.mapv(|value| f64::from(!value.is_nan())));
    for (stand_in, flag) in
        [(f64::INFINITY, "--mask mask.mat"), (1e30, "--mask mask.mat"), (-9999.0, "--missing -9999")]
    {
        desk.put("marked.npy", gappy.mapv(|value| if value.is_nan() { stand_in } else { value }));
        desk.run(&format!("complete marked.npy {flag} --model tucker --rank 2,3,2 -o filled.npy"));
        assert!(desk.error_of("filled.npy") < 1e-7, "{flag}");
    }
    let summary = desk.json("complete truth.npy --hide 0.6 --rank 2,3,2");
    assert!(
        (summary["hidden"].as_f64().unwrap() / 1680.0 - 0.6).abs() < 0.04
            && summary["relative_error"].as_f64().unwrap() < 1e-7
    );
}

#[test]
fn the_shipped_integer_cube_is_completed_from_a_tenth() {
    let desk = Desk::new();
    std::fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/samples/pines.npy"), desk.0.path().join("pines.npy"))
        .unwrap();
    let [one, two] = [1, 2].map(|threads| {
        desk.json(&format!("complete pines.npy --hide 0.9 --model tucker --rank 12,12,6 --threads {threads}"))
    });
    assert!(one["relative_error"].as_f64().unwrap() < 0.05 && one["relative_error"] == two["relative_error"]);
}

#[test]
fn bad_input_gets_a_clear_error_and_leaves_no_output() {
    let desk = Desk::new();
    desk.put("small.npy", ArrayD::ones(vec![3, 3]));
    desk.put("empty.npy", ArrayD::from_elem(vec![3, 3], f64::NAN));
    desk.put(
        "infinite.npy",
        desk.get("truth.npy").mapv(|value| if value > 0.1 { f64::INFINITY } else { value }),
    );
    desk.put_text("cut.npy", &std::fs::read(desk.0.path().join("truth.npy")).unwrap()[..1000]);
    desk.put_text("huge.tns", "1 1 1 1\n90000 90000 90000 2\n");
    let before = std::fs::read_dir(desk.0.path()).unwrap().count();
    for (line, status, cause) in [
        ("complete gappy.npy --model tucker --rank 13,3,5", 1, "between 1 and its size, 12"),
        ("complete gappy.npy --mask small.npy", 1, "has shape [3, 3], but the tensor has shape [12, 14, 10]"),
        ("complete infinite.npy", 1, "holds inf at index"),
        ("complete empty.npy", 1, "no observed entry"),
        ("complete cut.npy", 1, "truncated"),
        ("complete absent.npy", 1, "absent.npy"),
        ("complete huge.tns", 1, "dense output needs"),
        ("complete gappy.npy --report nowhere/r.html", 1, "does not exist"),
        ("complete gappy.npy --solver hooi", 1, "takes rcg, rgrad"),
        ("complete gappy.npy --init truth.npy", 1, "truth.npy"),
        ("decompose gappy.npy", 1, "holds NaN"),
        ("recover --measurements small.npy --operator truth.npy", 1, "gives a vector of 12"),
        ("complete gappy.npy --rank three", 2, "15,18,20"),
        ("complete gappy.npy --hide 1.5", 2, "between 0 and 1"),
        ("complete gappy.npy --solver magic", 2, "alt-scale-pgd-min"),
    ] {
        let finished = desk.command(&format!("{line} -o out.npy --save-model model.npz")).output().unwrap();
        let message = String::from_utf8_lossy(&finished.stderr);
        assert!(
            finished.status.code() == Some(status) && message.contains(cause) && finished.stdout.is_empty(),
            "{line}: {message}"
        );
        assert_eq!(std::fs::read_dir(desk.0.path()).unwrap().count(), before, "{line}");
    }
}

#[test]
fn recover_takes_dense_flat_and_local_operators() {
    let desk = Desk::new();
    let operator = Stream::new(0, "operator").gaussian((600, 1680));
    desk.put("y.npy", operator.dot(&desk.get("truth.npy").into_flat()).into_dyn());
    desk.put("a.npy", operator.to_shape(vec![600, 12, 14, 10]).unwrap().into_owned());
    desk.put("flat.mat", operator.into_dyn());
    for flags in ["--operator a.npy", "--operator flat.mat --shape 12,14,10 --rank 2,3,2 --solver stotam"] {
        desk.run(&format!("recover --measurements y.npy {flags} -o x.npy"));
        assert!(desk.error_of("x.npy") < 1e-7, "{flags}");
    }
    let (truth, matrices) =
        (desk.get("truth.npy"), Stream::new(0, "operator").gaussian(vec![14, 80, 12, 10]));
    desk.put(
        "y.npy",
        ArrayD::from_shape_fn(vec![14, 80], |at| {
            (&matrices.index_axis(Axis(0), at[0]).index_axis(Axis(0), at[1])
                * &truth.index_axis(Axis(1), at[0]))
                .sum()
        }),
    );
    desk.put("a.npy", matrices);
    assert!(desk.json("recover --local --measurements y.npy --operator a.npy --rank 2 --truth truth.npy")["relative_error"].as_f64().unwrap() < 1e-7);
}

#[test]
fn a_saved_model_predicts_and_resumes() {
    let desk = Desk::new();
    desk.put_text("at.tns", "12 1 3\n1 14 10\n");
    for flags in ["--rank 2,3,2", "--model cp --rank 4", "--model tubal --rank 2", "--rank 2x2"] {
        desk.run(&format!("decompose truth.npy {flags} -o direct.npy --save-model m.npz"));
        desk.run("predict m.npz -o predicted.npy");
        desk.run("predict m.npz --at at.tns -o values.npy");
        let (dense, values) = (desk.get("predicted.npy"), desk.get("values.npy"));
        assert!(dense == desk.get("direct.npy") && desk.error_of("predicted.npy") < 1e-7, "{flags}");
        assert!((values[0] - dense[[11, 0, 2]]).abs() + (values[1] - dense[[0, 13, 9]]).abs() < 1e-14);
    }
    let cut = desk.json("complete gappy.npy --time-limit 0 --save-model m.npz");
    assert!(
        cut["stop_reason"] == "time_limit"
            && cut["warnings"][0].as_str().unwrap().contains("best model so far")
            && desk.json("info m.npz")["stop_reason"] == "time_limit"
    );
    desk.run("complete gappy.npy --init m.npz -o filled.npy");
    assert!(desk.error_of("filled.npy") < 1e-7);
}

#[test]
fn a_table_keeps_its_labels_and_the_report_escapes_them() {
    let desk = Desk::new();
    let cells = (0..96).filter(|cell| cell % 7 != 3).map(|cell| {
        format!(
            "<i>{},{},{},{}\n",
            cell / 24,
            cell / 4 % 6 + 10,
            cell % 4,
            (1 + cell / 24) * (1 + cell / 4 % 6) * (2 + cell % 4)
        )
    });
    desk.put_text("<b>.csv", format!("<script>,day,hour,v\n{}", cells.collect::<String>()));
    desk.run("complete <b>.csv -o filled.csv --save-model m.npz --report r.html");
    let filled = desk.text("filled.csv");
    assert!(
        filled.starts_with("<script>,day,hour,v,filled\n<i>0,10,0,2,0\n")
            && filled.lines().count() == 97
            && filled.lines().filter(|line| line.ends_with(",1")).count() == 14
    );
    desk.put_text("at.csv", "hour,<script>,day\n3,<i>0,10\n");
    desk.run("predict m.npz --at at.csv -o at_filled.csv");
    assert!((desk.get("at_filled.csv").sum() - 5.0).abs() < 1e-6);
    let page = desk.text("r.html");
    assert!(
        page.contains("&lt;b&gt;.csv")
            && page.contains("&lt;script&gt;")
            && !["<script", "<i>", "<b>.csv"].iter().any(|raw| page.contains(raw))
    );
    let info = desk.json("info <b>.csv");
    assert_eq!(
        [&info["shape"], &info["observed"], &info["max"]],
        [&json!([4, 6, 4]), &json!(82), &json!(120.0)]
    );
}

#[test]
fn convert_and_info_agree_with_the_data() {
    let desk = Desk::new();
    let mut tensor = desk.get("truth.npy");
    tensor.index_axis_mut(Axis(1), 5).fill(0.0);
    desk.put("holed.npy", tensor);
    desk.run("convert holed.npy --missing 0 -o holed.nii.gz");
    let info = desk.json("info holed.nii.gz");
    assert_eq!(info["empty_slices"], json!([{"mode": 1, "count": 1, "indices": [5]}]));
    assert!((info["share_missing"].as_f64().unwrap() - 1.0 / 14.0).abs() < 1e-12);
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_with_the_best_model_so_far() {
    let desk = Desk::new();
    desk.put("noise.npy", Stream::new(0, "noise").gaussian(vec![60, 60, 60]));
    let mut job = desk
        .command("complete noise.npy --save-model m.npz --save-every 0 -o out.npy --json")
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    while !desk.0.path().join("m.npz").exists() {
        assert!(job.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", job.id())]).status().unwrap();
    let finished = job.wait_with_output().unwrap();
    assert!(
        finished.status.success()
            && serde_json::from_slice::<Value>(&finished.stdout).unwrap()["stop_reason"] == "cancelled"
    );
    assert!(
        desk.json("info m.npz")["stop_reason"] == "cancelled" && desk.get("out.npy") == desk.get("noise.npy")
    );
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_so_under_mpirun() {
    let finished = Desk::new()
        .command("complete gappy.npy")
        .envs([("PMI_SIZE", "2"), ("PMI_RANK", "0")])
        .current_dir(".")
        .output()
        .unwrap();
    assert!(
        finished.status.code() == Some(1)
            && String::from_utf8_lossy(&finished.stderr).contains("--features mpi")
    );
}

#[test]
fn a_kriged_model_is_saved_predicted_from_and_resumed() {
    let desk = Desk::new();
    let truth = ArrayD::from_shape_fn(vec![40, 36, 3], |at| {
        let (x, y) = (at[0] as f64 / 7.0, at[1] as f64 / 5.0);
        (x * y / 4.0).sin() * (1.0 + at[2] as f64) + (x - y).cos()
    });
    let draws = Stream::new(0, "gaps").uniform(truth.raw_dim());
    for (name, share) in [("few.npy", 0.15), ("more.npy", 0.5)] {
        desk.put(name, &truth + &draws.mapv(|draw| if draw < share { 0.0 } else { f64::NAN }));
    }
    desk.put("truth.npy", truth);
    let summary =
        desk.json("complete few.npy --model kriging -o first.npy --save-model m.npz --report r.html");
    assert_eq!([&summary["model"], &summary["solver"]], [&json!("kriging"); 2]);
    assert!(summary["modes"].as_array().unwrap().len() == 3 && desk.text("r.html").contains("kriging"));
    assert_eq!(desk.json("info m.npz")["model"], "kriging");
    desk.run("predict m.npz -o predicted.npy");
    let in_gaps = |name: &str| desk.get(name) * desk.get("few.npy").mapv(|value| f64::from(value.is_nan()));
    assert_eq!(in_gaps("predicted.npy"), in_gaps("first.npy"));
    assert_eq!(desk.json("complete more.npy --init m.npz -o second.npy")["model"], "kriging");
    assert!(
        desk.error_of("first.npy") < 0.1 && desk.error_of("second.npy") < 0.3 * desk.error_of("first.npy")
    );
}

#[test]
fn a_single_series_keeps_its_shape() {
    let desk = Desk::new();
    let truth = ArrayD::from_shape_fn(vec![300], |at| (at[0] as f64 / 6.0).sin());
    desk.put(
        "series.npy",
        ArrayD::from_shape_fn(vec![300], |at| if at[0] % 37 > 32 { f64::NAN } else { truth[&at] }),
    );
    desk.put("truth.npy", truth);
    let summary = desk.json("complete series.npy -o filled.npy --save-model m.npz --report r.html");
    desk.run("predict m.npz -o predicted.npy");
    desk.run("complete series.npy --init m.npz -o again.npy");
    assert_eq!(summary["shape"], json!([300]));
    assert!(["filled.npy", "predicted.npy", "again.npy"].iter().all(|name| desk.error_of(name) < 0.01));
}
