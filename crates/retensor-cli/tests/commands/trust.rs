//! Intervals, outliers and the plain summary.

use crate::Desk;

/// Two days of three sensors, a reading every quarter of an hour, with gaps and with eight spikes in the first.
fn readings(row: impl Fn(String, [String; 3]) -> String) -> String {
    let noise = tensor_core::random::Stream::new(0, "noise").gaussian((192, 3));
    let cell = |step: usize, sensor: usize| {
        let value = 10.0 + (step as f64 / 15.0 + sensor as f64).sin() + 0.02 * noise[(step, sensor)];
        if (step + 2 * sensor) % 7 == 3 {
            String::new()
        } else {
            format!(
                "{:.3}",
                value
                    + if [5, 22, 61, 75, 109, 132, 148, 183].contains(&step) && sensor == 0 {
                        9.0
                    } else {
                        0.0
                    }
            )
        }
    };
    let time = |step: usize| format!("2024-05-0{} {:02}:{:02}", 1 + step / 96, step / 4 % 24, step % 4 * 15);
    (0..192).map(|step| row(time(step), [0, 1, 2].map(|sensor| cell(step, sensor)))).collect()
}

#[test]
fn a_wide_table_gets_its_ends_its_outliers_and_plain_words() {
    let desk = Desk::new();
    desk.put_text(
        "in.csv",
        "time,north,east,west\n".to_owned()
            + &readings(|time, cells| format!("{time},{}\n", cells.join(","))),
    );
    let finished = desk.run("complete in.csv -o out.csv --lower low.xlsx --upper high.npy --outliers odd.csv --save-model m.npz --report r.html");
    let [given, filled, lower, upper] =
        ["in.csv", "out.csv", "low.xlsx", "high.npy"].map(|name| desk.get(name));
    ndarray::Zip::from(&given).and(&filled).and(&lower).and(&upper).for_each(
        |&given, &filled, &lower, &upper| {
            assert!(
                if given.is_nan() {
                    lower < filled && filled < upper && upper - lower < 0.5
                } else {
                    [filled, lower, upper] == [given; 3]
                },
                "{given} {lower} {filled} {upper}"
            );
        },
    );
    let odd = desk.text("odd.csv");
    assert!(
        odd.starts_with("time,channel,value,expected\n2024-05-01 01:15,north,19.3")
            && odd.matches(",north,").count() == 8,
        "{odd}"
    );
    let (text, page) = (String::from_utf8(finished.stdout).unwrap(), desk.text("r.html"));
    let places = ["read ", "82 of 576", "typical error", "improbable", "east", "solver"]
        .map(|words| text.find(words).expect(&text));
    assert!(
        places.is_sorted()
            && !text.contains("stalled")
            && page.contains("2024-05-02")
            && !page.contains("index")
    );

    desk.run("predict m.npz -o again.npy --upper again_high.npy");
    assert!(
        given
            .iter()
            .zip(&upper)
            .zip(desk.get("again_high.npy"))
            .all(|((given, upper), again)| !given.is_nan() || *upper == again)
    );
    assert!(desk.json("complete in.csv --no-robust")["outliers"] == 0);
}

#[test]
fn a_long_table_gets_columns_only_if_a_level_is_given_and_reads_back() {
    let desk = Desk::new();
    let rows = readings(|time, cells| {
        ["a", "b", "c"].iter().zip(cells).map(|(name, cell)| format!("{time},{name},{cell}\n")).collect()
    });
    desk.put_text("in.csv", "time,sensor,level\n".to_owned() + &rows);
    desk.run("complete in.csv -o plain.csv --lower low.csv");
    let summary = desk.json("complete in.csv -o out.csv --level 0.5");
    assert!(
        desk.text("plain.csv").starts_with("time,sensor,level,filled\n")
            && desk.text("out.csv").starts_with("time,sensor,level,filled,lower,upper\n")
    );
    assert!(
        desk.get("out.csv") == desk.get("plain.csv")
            && summary["level"] == 0.5
            && summary["channels"][2]["label"] == "c"
    );
}
