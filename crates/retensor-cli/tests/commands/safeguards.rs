//! Nothing is lost, and nothing is misread in silence.

use super::*;

fn said(finished: Finished) -> String {
    String::from_utf8_lossy(&finished.stderr).into_owned()
}

#[test]
fn with_nothing_missing_it_says_so_and_does_not_search() {
    let desk = Desk::new();
    desk.put(
        "zeros.npy",
        desk.get("gappy.npy").mapv(|value| if value.is_nan() { 0.0 } else { value + 30.0 }),
    );
    let finished = desk.run("complete zeros.npy -o out.npy --missing 7");
    assert!(finished.stdout.is_empty() && desk.get("out.npy") == desk.get("zeros.npy"));
    let warnings = said(finished);
    assert!(
        warnings.contains("--missing 7 matches no entry") && warnings.contains("pass --missing=0.0"),
        "{warnings}"
    );
    assert!(desk.json("complete zeros.npy --rank 1")["warnings"].to_string().contains("nothing to fill"));
}

#[test]
fn a_mask_broadcasts_and_bad_bands_are_gaps() {
    let desk = Desk::new();
    for (shape, observed) in [(vec![12, 14], 1670), (vec![14, 10], 1668), (vec![12, 1, 10], 1666)] {
        let mut mask = ArrayD::ones(shape);
        mask.as_slice_mut().unwrap()[17] = 0.0;
        desk.put("mask.npy", mask);
        assert_eq!(desk.json("complete truth.npy --mask mask.npy --rank 2,3,2")["observed"], observed);
    }
    desk.run("convert truth.npy -o cube.hdr");
    desk.put_text("cube.hdr", desk.text("cube.hdr") + "bbl = {1, 1, 0, 1, 1, 1, 1, 1, 1, 1}\n");
    assert_eq!(desk.json("complete cube.hdr --rank 2,3,2")["observed"], 12 * 14 * 9);
}

#[test]
fn an_output_that_cannot_hold_the_values_is_refused_early_or_leaves_the_model() {
    let desk = Desk::new();
    let early = desk.command("complete gappy.npy -o frames/ --save-model m.npz").output().unwrap();
    assert!(said(early).contains("whole numbers") && !desk.0.path().join("m.npz").exists());
    // What is observed fits a picture, but the fill does not.
    desk.put(
        "part.npy",
        desk.get("truth.npy").mapv(|value| if value > -0.03 { 1000.0 * value + 30.0 } else { f64::NAN }),
    );
    let late = |flags: &str| {
        said(
            desk.command(&format!("complete part.npy --rank 3,4,3 -o frames/{flags}"))
                .env("TMPDIR", desk.0.path())
                .output()
                .unwrap(),
        )
    };
    assert!(
        late(" --save-model m.npz").contains("the model was saved")
            && desk.json("info m.npz")["model"] == "tucker"
    );
    let message = late("");
    let kept = message.split("kept as ").nth(1).unwrap().split(',').next().unwrap();
    assert_eq!(desk.json(&format!("info {kept}"))["model"], "tucker");
}

#[test]
fn the_summary_names_what_was_read_and_an_unknown_label_gets_a_blank() {
    let desk = Desk::new();
    desk.put_text("a.csv", "user,item,stars\nu,x,1\nu,y,2\nv,x,2\n");
    let summary = desk.json("complete a.csv --rank 1,1 --save-model m.npz");
    assert_eq!([&summary["variable"], &summary["keys"][1]["name"]], [&json!("stars"), &json!("item")]);
    desk.put_text("at.csv", "user,item\nv,new\nv,y\n");
    assert!(said(desk.run("predict m.npz --at at.csv -o out.csv")).contains("line 2: `new`"));
    let text = desk.text("out.csv");
    let (blank, value) = text.trim_end().rsplit_once("v,y,").unwrap();
    assert!(
        blank == "user,item,stars\nv,new,\n" && (value.parse::<f64>().unwrap() - 4.0).abs() < 1e-6,
        "{text}"
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_limit_on_memory_gives_the_ordinary_refusal() {
    let desk = Desk::new();
    for (limit, last) in [("-v 500000", "1000 1000 100"), ("-d 100000", "1000 1000 20")] {
        desk.put_text("big.tns", format!("1 1 1 1\n{last} 2\n"));
        let script = format!("ulimit {limit}; exec \"$0\" convert big.tns -o big.npy");
        let finished = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_retensor")])
            .current_dir(desk.0.path())
            .output()
            .unwrap();
        assert!(
            finished.status.code() == Some(1) && said(finished).contains("GB of memory is available"),
            "{limit}"
        );
    }
}

#[cfg(unix)]
#[test]
fn a_hang_up_under_nohup_is_ignored() {
    let desk = Desk::new();
    desk.put("noise.npy", Stream::new(0, "noise").gaussian(vec![40, 40, 40]));
    let script = "trap '' HUP; \"$0\" complete noise.npy --save-model m.npz --save-every 0 --rank 8 --solver als --max-iters 150 --json & \
        until [ -e m.npz ]; do sleep 0.01; done; kill -HUP $!; kill -HUP $!; wait $!";
    let finished = Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_retensor")])
        .current_dir(desk.0.path())
        .output()
        .unwrap();
    assert!(
        finished.status.success()
            && serde_json::from_slice::<Value>(&finished.stdout).unwrap()["stop_reason"] != "cancelled"
    );
}

#[cfg(not(feature = "mpi"))]
#[test]
fn under_a_launcher_every_rank_says_why_and_separate_jobs_can_run() {
    let desk = Desk::new();
    let launched =
        |line: &str| desk.command(line).envs([("PMI_SIZE", "4"), ("PMI_RANK", "1")]).output().unwrap();
    assert!(said(launched("complete gappy.npy")).contains("--no-mpi"));
    for line in ["info gappy.npy", "--help", "complete gappy.npy --no-mpi"] {
        let finished = launched(line);
        assert!(finished.status.success() && !finished.stdout.is_empty(), "{line}");
    }
    let plain = desk.command("complete gappy.npy").env("SLURM_STEP_NUM_TASKS", "4").output().unwrap();
    assert!(plain.status.success() && said(plain).contains("srun started 4 tasks"));
}
