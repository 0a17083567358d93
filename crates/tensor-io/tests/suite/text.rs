use ndarray::array;
use tensor_io::*;

use crate::{Folder, same};

const PLAIN: &str = "site,day,level\nZürich,2024-01-13,1.5\nBern,2024-01-13,NA\nBern,2023-12-02,-1234.25\n";

fn labels(dataset: &Dataset, mode: usize) -> Vec<&str> {
    dataset.metadata.labels(mode).unwrap().1.iter().map(String::as_str).collect()
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let utf16 = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{PLAIN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let mut variants = vec![
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        PLAIN.chars().map(|letter| letter as u8).collect(),
    ];
    let texts = [
        PLAIN.to_owned(),
        format!("\u{feff}{PLAIN}"),
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " , "),
        PLAIN.replace(',', ";").replace('.', ","),
        PLAIN.replace(',', ";").replace('.', ",").replace("1234", "1.234"),
        PLAIN.replace("-1234.25", "\"−1,234.25\""),
        PLAIN.replace('\n', "\n\n,,\n"),
        PLAIN.replace('\n', ",\n"),
        format!("River levels, in metres\n\n{PLAIN}"),
        format!("sep=,\nRiver levels,,\n{PLAIN}"),
        PLAIN.replace("2024-01-13", "13/01/2024").replace("2023-12-02", "02/12/2023"),
        PLAIN.replace("2024-01-13", "1/13/24").replace("2023-12-02", "12/2/23"),
        PLAIN.replace("2024-01-13", "\"Jan 13, 2024\"").replace("2023-12-02", "2-Dec-23"),
        PLAIN.replace("2024-01-13", "2024-01-01T00:30:00Z").replace("2023-12-02", "2024-01-01 01:00+02:00"),
        PLAIN.replace('\n', ",remark\n"),
        PLAIN
            .lines()
            .filter_map(|line| line.rsplit_once(','))
            .map(|(keys, level)| format!("{level},{keys}\n"))
            .collect(),
        PLAIN.lines().skip(1).collect::<Vec<_>>().join("\n"),
        PLAIN.lines().zip(["", "0", "1", "2"]).map(|(line, index)| format!("{index},{line}\n")).collect(),
    ];
    variants.extend(texts.map(String::into_bytes));
    for bytes in variants {
        let dataset = Folder::new()
            .read("a.csv", &bytes)
            .unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(&bytes)));
        assert_eq!(labels(&dataset, 0), ["Bern", "Zürich"]);
        assert!(
            same(&dataset.into_dense().unwrap(), &array![[-1234.25, f64::NAN], [f64::NAN, 1.5]].into_dyn()),
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn numbers_are_ordered_by_value_and_labels_naturally() {
    let dataset = Folder::new()
        .read("a.csv", "depth,probe,month,v\n10,p10,Feb,1\n-2.5,p2,Jan,2\n9,P1,Apr,3\n10.0,p2,Feb,4\n")
        .unwrap();
    assert_eq!(
        [0, 1, 2].map(|mode| labels(&dataset, mode)),
        [["-2.5", "9", "10"], ["P1", "p2", "p10"], ["Jan", "Feb", "Apr"]]
    );
}

#[test]
fn what_is_ambiguous_or_wrong_is_named_with_its_line() {
    let folder = Folder::new();
    for (text, cause) in [
        ("a,day,v\nx,01/02/2024,1\nx,02/01/2024,2\n", "--date-order"),
        ("count,hour,site\n1,2,x\n", "the last column, `site`, holds no numbers"),
        ("a;b;v\nx;y;1,234\nx;z;2,345\n", "--decimal"),
        ("a,b,v\nx,y,1\n\nx,z,12 kg\n", "line 4: `12 kg`"),
        ("a,b,v\nx,y,1\nx,z,inf\n", "line 3: `inf`"),
        ("a,b,v\nx,y,1\nx,z,2\nx,y,3\n", "lines 2 and 4"),
        ("a,b,v\nx,y,1\nx,z,1\nTotal,,2\n", "line 4"),
        ("a,b,v\nx,y,1\nx,z,1\nx,", "line 4"),
        ("a,b,v\n", "no rows"),
    ] {
        let refusal = folder.refusal("a.csv", text);
        assert!(refusal.contains(cause), "{text}: {refusal}");
    }
}

#[test]
fn options_settle_what_the_file_leaves_open() {
    let folder = Folder::new();
    let path = folder.put(
        "a.csv",
        b"v;note;day;site\n1,500;x;01/02/2024;\xcc\n2,500;y;02/01/2024;\xcc\n3,500;z;02/01/2024;\xcc\n",
    );
    let options = ReadOptions::new()
        .value("V")
        .keys(&["site", "day"])
        .decimal(Decimal::Comma)
        .date_order(DateOrder::DayFirst)
        .encoding("windows-1251");
    let dataset = read(&path, &options.average_duplicates(true)).unwrap();
    assert_eq!(labels(&dataset, 0), ["М"]);
    assert_eq!(dataset.into_dense().unwrap(), array![[3.0, 1.5]].into_dyn());
}

#[test]
fn the_output_is_the_same_kind_of_table_and_its_labels_stay_text() {
    let folder = Folder::new();
    let source = folder.read("a.csv", "name;t;v\n=1+1;-1;0,5\n@x;2;1\n").unwrap();
    let mut filled =
        Dataset::new(Values::Dense(array![[0.5, 0.25], [2.0, 1.0]].into_dyn()), source.metadata.clone());
    filled.filled = Some(array![[false, true], [true, false]].into_dyn());
    let text = String::from_utf8(folder.written("b.csv", &filled)).unwrap();
    assert_eq!(text, "name;t;v;filled\n'=1+1;-1;0,5;0\n'=1+1;2;0,25;1\n'@x;-1;2;1\n'@x;2;1;0\n");
    assert_eq!(folder.read("c.csv", text).unwrap().metadata, source.metadata);
    let asked =
        |text| read_coordinates(folder.put("at.csv", text), &[2, 2], &source.metadata, &ReadOptions::new());
    assert_eq!(asked("t,name\n2.0,=1+1\n-1,@x\n").unwrap(), array![[0, 1], [1, 0]]);
    assert!(asked("name,t\n@x,3\n").unwrap_err().to_string().contains("line 2: `3`"));
}

#[test]
fn a_tns_file_has_its_base_decided_mode_by_mode() {
    let folder = Folder::new();
    let dataset = folder.read("a.tns", "# two entries\r\n1 0\t2.5\r\n\r\n2 1 -1e3\r\n").unwrap();
    assert_eq!(folder.written("b.tns", &dataset), b"1 0 2.5\n2 1 -1000.0\n");
    assert_eq!(
        read_coordinates(folder.put("at.tns", "2 0\n"), &[2, 2], &dataset.metadata, &ReadOptions::new())
            .unwrap(),
        array![[1, 0]]
    );
    assert!(same(&dataset.into_dense().unwrap(), &array![[2.5, f64::NAN], [f64::NAN, -1e3]].into_dyn()));
    for (text, cause) in
        [("1 1 1\n1 2 2\n1 1 3\n", "lines 1 and 3"), ("1 1 1\n1 2\n", "line 2"), ("1 -1 1\n", "`-1`")]
    {
        assert!(folder.refusal("a.tns", text).contains(cause), "{text}");
    }
    assert_eq!(folder.read("huge.tns", "1 1 1 1\n900000 900000 900000 2\n").unwrap().shape(), [900_000; 3]);
}

#[test]
fn a_list_that_was_changed_to_leave_its_shape_is_refused_by_every_writer() {
    let folder = Folder::new();
    let mut dataset = folder.read("in.tns", "1 1 5\n2 2 6\n").unwrap();
    let tensor_io::Values::Sparse(sparse) = &mut dataset.values else { panic!("a list is sparse") };
    sparse.coordinates[(1, 1)] = 9;
    for name in ["out.csv", "out.tns", "out.npy"] {
        let refusal = tensor_io::Output::create(folder.path(name)).unwrap().write(&dataset).unwrap_err();
        assert!(refusal.to_string().contains("[1, 9]"), "{refusal}");
    }
}
