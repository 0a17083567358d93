//! Wide tables, as text and as workbooks.

use ndarray::{ArrayD, array};
use tensor_io::*;

use crate::{Folder, same};

const NAN: f64 = f64::NAN;
const READINGS: &str = "time,a,note,b\n2024-01-30 22:00,1.50,ok,10\n2024-01-30 23:00,,wet,20\n2024-01-31 01:00,4.25,ok,NA\n2024-01-31 02:00,5.00,,50\n";

fn readings() -> ArrayD<f64> {
    array![[1.5, 10.0], [NAN, 20.0], [NAN, NAN], [4.25, NAN], [5.0, 50.0]].into_dyn()
}

/// With a third in every gap.
fn completed(mut dataset: Dataset) -> Dataset {
    let Values::Dense(tensor) = &mut dataset.values else { panic!("a wide table is dense") };
    dataset.filled = Some(tensor.mapv(f64::is_nan));
    tensor.mapv_inplace(|value| if value.is_nan() { 1.0 / 3.0 } else { value });
    dataset
}

fn refilled(text: &str) -> String {
    let folder = Folder::new();
    String::from_utf8(folder.written("out.csv", &completed(folder.read("in.csv", text).unwrap()))).unwrap()
}

#[test]
fn a_table_comes_back_as_typed_with_its_gaps_and_absent_rows_filled() {
    let dataset = Folder::new().read("a.csv", READINGS).unwrap();
    assert_eq!(dataset.metadata.layout(), Some(Layout::Wide));
    assert_eq!(dataset.metadata.labels(1).unwrap().1, ["a", "b"]);
    assert!(same(&dataset.into_dense().unwrap(), &readings()));
    assert_eq!(
        refilled(READINGS),
        "time,a,note,b\n2024-01-30 22:00,1.50,ok,10\n2024-01-30 23:00,0.33,wet,20\n2024-01-31 00:00,0.33,,0\n2024-01-31 01:00,4.25,ok,0\n2024-01-31 02:00,5.00,,50\n"
    );
}

#[test]
fn an_absent_time_is_spelled_like_the_others() {
    let spellings = [
        [
            "30/01/2024;22.00.00",
            "30/01/2024;23.00.00",
            "31/01/2024;00.00.00",
            "31/01/2024;01.00.00",
            "31/01/2024;02.00.00",
        ],
        [
            "1/30/2024;10:00 PM",
            "1/30/2024;11:00 PM",
            "1/31/2024;12:00 AM",
            "1/31/2024;1:00 AM",
            "1/31/2024;2:00 AM",
        ],
        ["2023-11-30;x", "2023-12-31;x", "2024-01-31;x", "2024-02-29;x", "2024-03-31;x"],
        [
            "2024-03-30T23:00+01:00;x",
            "2024-03-31T00:00+01:00;x",
            "2024-03-31T01:00+01:00;x",
            "2024-03-31T03:00+02:00;x",
            "2024-03-31T04:00+02:00;x",
        ],
    ];
    for times in spellings {
        let row = |at: usize| format!("{};{at},5;{},25\n", times[at], 2 * at);
        let out = refilled(&format!(
            "A title\n\ndate;time;a;b\n{}\n{}",
            [0, 1].map(row).concat(),
            [3, 4].map(row).concat()
        ));
        assert!(
            out.starts_with("A title\n")
                && out.contains(&format!("{}{};0,3;0,33\n{}", row(1), times[2].replace('x', ""), row(3))),
            "{out}"
        );
    }
}

#[test]
fn nights_and_weekends_that_no_row_has_are_not_gaps() {
    let days = (1..=31).filter(|day| !matches!(day % 7, 6 | 0));
    let rows = days.flat_map(|day| (9..17).map(move |hour| (day, hour))).filter(|&row| row != (10, 12));
    let text: String = rows
        .map(|(day, hour)| format!("2024-01-{day:02} {hour:02}:00,{day}.{hour},{hour}.{day}\n"))
        .collect();
    assert_eq!(Folder::new().read("a.csv", format!("t,a,b\n{text}")).unwrap().shape(), [23 * 8, 2]);
}

#[test]
fn a_matrix_needs_no_labels_and_may_have_numbers_for_them() {
    let (folder, expected) =
        (Folder::new(), array![[1.5, 9.25, 3.5], [0.5, NAN, 7.5], [4.5, 2.5, 8.25]].into_dyn());
    let texts = [
        "1.5,9.25,3.5\n0.5,,7.5\n4.5,2.5,8.25\n",
        "1.5  9.25 3.5\n0.5  NaN  7.5\n4.5  2.5  8.25\n",
        ",250,255,260\n300,1.5,9.25,3.5\n302,0.5,,7.5\n304,4.5,2.5,8.25\n",
        "\"a\",\"b\",\"c\"\n\"x\",1.5,9.25,3.5\n\"y\",0.5,NA,7.5\n\"z\",4.5,2.5,8.25\n",
    ];
    for text in texts {
        assert!(same(&folder.read("a.csv", text).unwrap().into_dense().unwrap(), &expected), "{text}");
    }
}

#[test]
fn a_station_column_is_a_mode_and_the_layout_can_be_given() {
    let folder = Folder::new();
    let row = |at: usize| format!("2024-01-0{},{},{at}.5,{}\n", at / 2 + 1, ["x", "y"][at % 2], 3 * at);
    let path = folder.put("a.csv", format!("day,site,a,b\n{}", (0..8).map(row).collect::<String>()));
    let shape = |layout| read(&path, &ReadOptions::new().layout(layout)).unwrap().shape().to_vec();
    assert_eq!([shape(Layout::Wide), shape(Layout::Long)], [vec![4, 2, 2], vec![4, 2, 8]]);
}

#[test]
fn a_workbook_keeps_values_text_and_times() {
    let folder = Folder::new();
    let text = READINGS.replace("wet", "007");
    let sheet =
        read(folder.write("a.xlsx", &folder.read("a.csv", text).unwrap()), &ReadOptions::new()).unwrap();
    let back = String::from_utf8(folder.written("b.csv", &sheet)).unwrap();
    assert!(back.contains("2024-01-30 23:00:00,,007,20\n"), "{back}");
    assert!(same(&sheet.into_dense().unwrap(), &readings()));
}

#[test]
fn a_folder_of_matrices_with_the_same_labels_is_a_tensor() {
    let (folder, matrix) =
        (Folder::new(), |first: u8| format!(",250,255,260\n300,{first},9,3\n302,0,,7\n304,4,2,8\n"));
    std::fs::create_dir(folder.path("eem")).unwrap();
    folder.put("eem/s10.csv", matrix(2));
    folder.put("eem/s9.csv", matrix(1));
    let dataset = read(folder.path("eem"), &ReadOptions::new()).unwrap();
    folder.write("out/", &completed(dataset.clone()));
    assert_eq!(
        std::fs::read_to_string(folder.path("out/s10.csv")).unwrap(),
        matrix(2).replace(",,", ",0.3,")
    );
    let tensor = dataset.into_dense().unwrap();
    assert_eq!((tensor.shape(), tensor[[0, 0, 0]], tensor[[0, 0, 1]]), (&[3, 3, 2][..], 1.0, 2.0));
    folder.put("eem/s11.csv", matrix(1).replace("304", "305"));
    assert!(
        read(folder.path("eem"), &ReadOptions::new())
            .unwrap_err()
            .to_string()
            .contains("`304` against `305`")
    );
}

#[test]
fn keys_may_come_last_with_the_time_before_the_date_and_under_a_row_of_units() {
    let text = "a,b,time,date\n-,-,,\n1.5,10,22:00,30/01/2024\n,20,23:00,30/01/2024\n4.25,,01:00,31/01/2024\n5,50,02:00,31/01/2024\n";
    assert!(same(&Folder::new().read("a.csv", text).unwrap().into_dense().unwrap(), &readings()));
    assert!(refilled(text).contains("\n0.33,0,00:00,31/01/2024\n"));
}
