//! What a reader has to guess, it gets right or says.

use tensor_io::*;

use crate::{Folder, npy, npz};

fn column(keys: &[&str], options: &ReadOptions) -> (Vec<String>, String) {
    let rows: String = keys.iter().zip(0..).map(|(key, row)| format!("{key},{row},1.5\n")).collect();
    let folder = Folder::new();
    let dataset = read(folder.put("a.csv", format!("key,row,v\n{rows}")), options).unwrap();
    (dataset.metadata.labels(0).unwrap().1.to_vec(), dataset.metadata.notes().concat())
}

#[test]
fn dates_come_in_time_order() {
    for times in [
        ["2024-11-03 01:30 EDT", "2024-11-03 01:00 EST", "2024-11-03 06:10 UTC"],
        ["11/20/2023 00:00 EST", "12/07/2023 00:00 EST", "01/10/2024 00:00 EST"],
        ["11 AM", "12 PM", "1:30 p.m."],
        ["Jan 30", "Jan 31", "Feb 1"],
        ["20NOV2023:09:00:00", "07DEC2023", "10JAN2024"],
        ["31st Aug 2023", "1 Sept 2023 24:00", "Sun 3 September 2023"],
    ] {
        assert_eq!(
            column(&[times[1], times[2], times[0]], &ReadOptions::new()),
            (times.map(String::from).to_vec(), String::new())
        );
    }
    for times in [["Oct-23", "Dec-23", "Jan-24"], ["23-11-20", "23-12-07", "24-01-10"]] {
        let shuffled = [times[2], times[1], times[0], times[1]];
        let (labels, note) = column(&times, &ReadOptions::new());
        assert!(labels == times && note.contains("two-digit year"), "{labels:?} {note}");
        assert_eq!(
            column(&shuffled, &ReadOptions::new().date_order(DateOrder::YearFirst)),
            (labels, String::new())
        );
    }
    assert!(
        column(&["Oct-23", "Dec-23", "Nov-23", "Jan-24"], &ReadOptions::new()).1.contains("could be a year")
    );
    assert!(
        column(&["2024-01-01 10:00 XYZ", "2024-01-02 10:00 XYZ"], &ReadOptions::new())
            .1
            .contains("ordered as text")
    );
}

#[test]
fn keys_are_merged_only_if_they_look_the_same_or_with_a_note() {
    for (keys, count, note) in [
        (["1234567890123456782", "1234567890123456781"], 2, ""),
        (["Zürich Ost", "Zu\u{308}rich\u{a0}Ost"], 1, ""),
        (["250.1", "250.10"], 1, "same key as `250.1`"),
        (["June", "Jun"], 1, "same key as `June`"),
        (["no2", "NO2"], 2, "only in case"),
    ] {
        let (labels, notes) = column(&keys, &ReadOptions::new());
        assert!(
            labels.len() == count && notes.contains(note) && notes.is_empty() == note.is_empty(),
            "{labels:?} {notes}"
        );
    }
}

#[test]
fn a_header_that_ends_in_a_number_is_no_entry() {
    for (text, shape) in [
        ("a,b,0\nx,p,1.5\nx,q,2.5\ny,p,3.5\ny,q,1\n", [2, 2]),
        ("site,day,2024\nA,1,1.5\nA,2,2.5\nB,1,3\n", [2, 2]),
        ("a,b,7\nx,p,1.5\nx,q,2.5\ny,p,3.5\ny,q,1\n", [3, 3]),
        ("x,1,0\nx,2,1.5\ny,1,2.5\n", [2, 2]),
    ] {
        assert_eq!(Folder::new().read("a.csv", text).unwrap().shape(), shape, "{text}");
    }
}

#[test]
fn a_doubtful_choice_has_a_note() {
    let (small, complex) = (npy("|u1", "False", "2, 2", &[0; 4]), npy("<c8", "False", "2, 2, 2", &[0; 64]));
    for (name, bytes, note) in [
        ("a.csv", b"user,item,rating,t\n1,2,4.5,1600005996\n2,4,5,1600026708\n".to_vec(), "last column, `t`"),
        ("a.tns", b"0 1 2.5\n1 2 3.5\n".to_vec(), "count from [0, 1]"),
        ("a.npz", npz(&[("mask", &small), ("kspace", &complex)]), "`kspace` (complex) passed over"),
    ] {
        let notes = Folder::new().read(name, bytes).unwrap().metadata.notes().concat();
        assert!(notes.contains(note), "{notes}");
    }
    assert!(
        Folder::new()
            .refusal(
                "a.npz",
                npz(&[("coords", &small), ("format", &small), ("shape", &small), ("data", &small)])
            )
            .contains("`format` is not text")
    );
}

#[test]
fn a_list_may_state_its_shape() {
    let (folder, entries) = (Folder::new(), "1 1 1 1.5\n2 1 2 2.5\n");
    for header in ["3 2\n4 5 6\n", "3\n4 5 6\n", "sptensor\n3\n4 5 6\n2\n"] {
        let tensor = folder.read("a.tns", format!("{header}{entries}")).unwrap().into_dense().unwrap();
        assert_eq!((tensor.shape(), tensor[[1, 0, 1]]), (&[4, 5, 6][..], 2.5));
    }
    assert!(folder.refusal("a.tns", format!("3 3\n4 5 6\n{entries}")).contains("declares 3 entries"));
    assert_eq!(folder.read("a.tns", "2 3\n1 5\n3 7\n").unwrap().shape(), [3]);
}
