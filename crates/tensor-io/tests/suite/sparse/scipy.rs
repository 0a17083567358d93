use ndarray::array;
use tensor_io::{ReadOptions, read};

use super::{expanded, matrix};
use crate::{Folder, npy, npz};

type Part = (&'static str, Vec<u8>);

fn integers(name: &'static str, values: &[i32]) -> Part {
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    (name, npy("<i4", "False", &format!("{},", values.len()), &bytes))
}

fn data(shape: &str, values: &[f64]) -> Part {
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    ("data", npy("<f8", "False", shape, &bytes))
}

fn archive(format: &str, shape: &[i32], parts: &[Part]) -> Vec<u8> {
    let head = [("format", npy("|S3", "False", "", format.as_bytes())), integers("shape", shape)];
    npz(&head.iter().chain(parts).map(|(name, bytes)| (*name, bytes.as_slice())).collect::<Vec<_>>())
}

fn compressed(format: &str, shape: &[i32], starts: &[i32], indices: &[i32], data: Part) -> Vec<u8> {
    archive(format, shape, &[integers("indptr", starts), integers("indices", indices), data])
}

pub(super) fn csr() -> Vec<u8> {
    compressed("csr", &[3, 4], &[0, 1, 4, 4], &[1, 2, 0, 2], data("4,", &[2.0, 3.0, -1.0, 0.5]))
}

#[test]
fn each_layout_gives_the_matrix() {
    let folder = Folder::new();
    let listed = || data("4,", &[3.0, 2.0, -1.0, 0.5]);
    let coords = npy("<i8", "False", "2, 4", &[1, 0, 1, 1, 2, 1, 0, 2].map(i64::to_le_bytes).concat());
    let diagonals = data("2, 5", &[9.0, 2.0, 3.5, 0.0, 9.0, -1.0, 0.0, 9.0, 9.0, 9.0]);
    for bytes in [
        csr(),
        compressed("csc", &[3, 4], &[0, 1, 2, 3, 3], &[1, 0, 1], data("3,", &[-1.0, 2.0, 3.5])),
        compressed(
            "bsr",
            &[3, 4],
            &[0, 1, 3, 3],
            &[0, 1, 0],
            data("3, 1, 2", &[0.0, 2.0, 3.5, 0.0, -1.0, 0.0]),
        ),
        archive("coo", &[3, 4], &[integers("row", &[1, 0, 1, 1]), integers("col", &[2, 1, 0, 2]), listed()]),
        archive("coo", &[3, 4], &[("coords", coords), listed()]),
        archive("dia", &[3, 4], &[integers("offsets", &[1, -1]), diagonals]),
    ] {
        assert_eq!(expanded(folder.read("a.npz", bytes)), matrix());
    }
    assert_eq!(read(folder.path("a.npz:data"), &ReadOptions::new()).unwrap().shape(), [2, 5]);
}

#[test]
fn repeated_booleans_stay_true_and_a_vector_keeps_its_one_mode() {
    let bytes = compressed("csr", &[3], &[0, 3], &[2, 2, 0], ("data", npy("|b1", "False", "3,", &[1, 1, 0])));
    assert_eq!(expanded(Folder::new().read("a.npz", bytes)), array![0.0, 0.0, 1.0].into_dyn());
}

#[test]
fn parts_that_do_not_agree_are_refused() {
    let (folder, one) = (Folder::new(), || data("1,", &[1.0]));
    let complex = ("data", npy("<c16", "False", "1,", &[0; 16]));
    for (bytes, cause) in [
        (compressed("csr", &[1, 2], &[0, 1], &[2], one()), "outside the shape"),
        (compressed("csr", &[1, 2], &[0, 1], &[-1], one()), "whole number"),
        (compressed("csr", &[1, 2], &[0, i32::MAX], &[0], one()), "declares 2147483647 entries"),
        (compressed("csr", &[2, 2], &[0, 1, 0], &[0], one()), "pointers"),
        (compressed("csr", &[i32::MAX, 2], &[], &[0], one()), "pointers"),
        (compressed("csc", &[2], &[0, 1], &[0], one()), "does not fit"),
        (compressed("bsr", &[2, 2], &[0, 1], &[0], data("1, 0, 2", &[])), "does not fit"),
        (compressed("lil", &[1, 2], &[0, 1], &[0], one()), "`lil`"),
        (compressed("csr", &[1, 2], &[0, 1], &[0], complex), "complex"),
        (archive("csr", &[1, 2], &[one()]), "no array `indptr`"),
        (archive("coo", &[1, 2], &[integers("row", &[0]), integers("col", &[]), one()]), "do not fit"),
        (archive("dia", &[1, 2], &[integers("offsets", &[0, 1]), data("1, 1", &[1.0])]), "do not fit"),
    ] {
        let refusal = folder.refusal("a.npz", bytes);
        assert!(refusal.contains(cause), "{refusal}");
    }
}
