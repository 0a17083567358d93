use ndarray::array;
use tensor_io::{ReadOptions, Values, read};

use super::{expanded, matrix};
use crate::Folder;

pub(super) const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n% A note\n3 4 5\n2 3 3.5\n1 2 1.5\n2 1 -1\n1 2 5e-1\n3 3 0\n";

pub(super) fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn file(rest: &str) -> String {
    format!("%%MatrixMarket matrix {rest}")
}

#[test]
fn the_way_that_the_text_was_saved_does_not_matter() {
    let folder = Folder::new();
    for text in [
        format!("\u{feff}{}", GENERAL.replace('\n', "\r\n")),
        format!("\n{}", GENERAL.replace('\n', " \n\n% More\n\t")),
        GENERAL.to_uppercase().replace("5E", "5D"),
        GENERAL.replace('\n', "\r").trim_end().to_owned(),
    ] {
        assert_eq!(expanded(folder.read("A.MTX", &text)), matrix(), "{text}");
        assert_eq!(expanded(folder.read("a.mtx.gz", gzip(&text))), matrix(), "{text}");
    }
}

#[test]
fn a_triangle_is_mirrored_and_an_array_is_dense() {
    let folder = Folder::new();
    for (text, expected) in [
        ("coordinate integer symmetric\n2 2 2\n1 1 4\n2 1 -3", array![[4.0, -3.0], [-3.0, 0.0]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 3", array![[0.0, -3.0], [3.0, 0.0]]),
        ("coordinate pattern symmetric\n2 2 2\n1 2\n2 2", array![[0.0, 1.0], [1.0, 1.0]]),
        ("coordinate real general\n1 2 0", array![[0.0, 0.0]]),
        ("array real general\n2 3\n1\n2\n3\n4\n5\n6", array![[1.0, 3.0, 5.0], [2.0, 4.0, 6.0]]),
        ("array integer symmetric\n2 2\n1\n2\n3", array![[1.0, 2.0], [2.0, 3.0]]),
        (
            "array real skew-symmetric\n3 3\n1\n2\n3",
            array![[0.0, -1.0, -2.0], [1.0, 0.0, -3.0], [2.0, 3.0, 0.0]],
        ),
    ] {
        let dataset = folder.read("a.mtx", file(text)).unwrap();
        assert_eq!(matches!(dataset.values, Values::Dense(_)), text.starts_with("array"));
        assert!(dataset.metadata.notes().is_empty());
        assert_eq!(dataset.into_dense().unwrap(), expected.into_dyn(), "{text}");
    }
    let both = folder.read("a.mtx", file("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1")).unwrap();
    assert!(both.metadata.notes()[0].contains("both sides"));
}

#[test]
fn what_breaks_the_format_is_refused_with_its_cause() {
    let folder = Folder::new();
    for (text, cause) in [
        (file("coordinate complex hermitian\n1 1 1\n1 1 1 0"), "complex"),
        (file("array pattern general\n1 1"), "must start with"),
        ("3 4 1\n1 1 1".to_owned(), "must start with"),
        (file("coordinate real general\n% Nothing"), "truncated"),
        (file("coordinate real symmetric\n2 3 0"), "not square"),
        (file("coordinate real skew-symmetric\n2 2 1\n1 1 1"), "diagonal"),
        (file("array real general\n1 2\n1 2"), "line 3 must hold one value"),
        (file("array real general\n4000000000 4000000000"), "impossible shape"),
        (GENERAL.replace("3 4 5", "3 4"), "line 3 must hold"),
        (GENERAL.replace("3 4 5", "3 4 6"), "declares 6 entries, and it has 5"),
        (GENERAL.replace("3 4 5", "3 4 4"), "line 8 is beyond"),
        (GENERAL.replace("2 1 -1", "0 1 -1"), "line 6: the index `0` is outside 1 to 3"),
        (GENERAL.replace("2 1 -1", "2 5 -1"), "outside 1 to 4"),
        (GENERAL.replace("2 1 -1", "2 1"), "line 6 must hold"),
        (GENERAL.replace("3.5", "3,5"), "`3,5` is not a number"),
    ] {
        let refusal = folder.refusal("a.mtx", text);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn memory_follows_the_entries_and_not_the_declared_sizes() {
    let folder = Folder::new();
    for (text, is_valid) in [
        ("coordinate real general\n500000000 500000000 1\n7 500000000 1\n", true),
        ("coordinate real general\n9 9 10000000\n1 1 1\n", false),
        ("array real symmetric\n5000 5000\n1\n", false),
    ] {
        let path = folder.put("a.mtx", file(text));
        let used =
            allocation_counter::measure(|| assert_eq!(read(&path, &ReadOptions::new()).is_ok(), is_valid));
        assert!(used.bytes_max < 1 << 21, "{text}: {} bytes", used.bytes_max);
    }
}
