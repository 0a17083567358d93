use hdf5_pure::{AttrValue, FileBuilder};
use ndarray::ArrayD;
use tensor_io::{ReadOptions, read};

use super::{expanded, matrix};
use crate::{Folder, counting};

const LOGICAL: u32 = 0x200;
const COMPLEX: u32 = 0x800;

fn part(kind: u32, bytes: &[u8]) -> Vec<u8> {
    let mut part = [&kind.to_le_bytes(), &(bytes.len() as u32).to_le_bytes(), bytes].concat();
    part.resize(part.len().next_multiple_of(8), 0);
    part
}

/// It has room for one more entry than it uses.
fn variable(name: &str, flags: u32, starts: &[u32], values: &[u8]) -> Vec<u8> {
    let words = |kind, words: &[u32]| {
        part(kind, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
    };
    let head = [words(6, &[5 | flags, 4]), words(5, &[3, 4]), part(1, name.as_bytes())];
    part(14, &[head, [words(5, &[1, 0, 1, 99]), words(5, starts), part(9, values)]].concat().concat())
}

pub(super) fn sparse(name: &str) -> Vec<u8> {
    variable(name, 0, &[0, 1, 2, 3, 3], &[-1.0, 2.0, 3.5, 9.0].map(f64::to_le_bytes).concat())
}

pub(super) fn level5(variables: &[Vec<u8>]) -> Vec<u8> {
    [format!("{:124}\0\x01IM", "MATLAB 5.0").into_bytes(), variables.concat()].concat()
}

pub(super) fn level4() -> Vec<u8> {
    let triplets = [2.0, 1.0, 2.0, 3.0, 1.0, 2.0, 3.0, 4.0, -1.0, 2.0, 3.5, 0.0].map(f64::to_le_bytes);
    [[2, 4, 3, 0, 2].map(u32::to_le_bytes).concat(), b"A\0".to_vec(), triplets.concat()].concat()
}

pub(super) fn hdf5(starts: &[u64], has_entries: bool) -> Vec<u8> {
    let mut file = FileBuilder::new();
    let mut group = file.create_group("A");
    group.set_attr("MATLAB_sparse", AttrValue::U64(3));
    group.create_dataset("jc").with_data(starts);
    if has_entries {
        group.create_dataset("ir").with_data(&[1_u64, 0, 1]);
        group.create_dataset("data").with_data(&[-1.0, 2.0, 3.5]);
    }
    file.add_group(group.finish());
    file.finish().unwrap()
}

#[test]
fn logical_values_are_bytes_or_doubles_and_there_may_be_no_entries() {
    let folder = Folder::new();
    for values in [vec![1; 4], [1_f64.to_le_bytes(); 3].concat()] {
        let file = level5(&[variable("A", LOGICAL, &[0, 1, 2, 3, 3], &values)]);
        assert_eq!(expanded(folder.read("a.mat", file)), matrix().mapv(|value| f64::from(value != 0.0)));
    }
    for file in [level5(&[variable("A", 0, &[0; 5], &[])]), hdf5(&[0; 5], false)] {
        assert_eq!(expanded(folder.read("a.mat", file)), ArrayD::<f64>::zeros(vec![3, 4]));
    }
}

#[test]
fn beside_another_array_a_sparse_matrix_is_picked_by_name() {
    let folder = Folder::new();
    let dense = folder.written("y.mat", &counting(&[3, 1]).into());
    let unnamed = folder.read("a.mat", [dense, sparse("A")].concat()).unwrap();
    assert!(unnamed.shape() == [3, 1] && unnamed.metadata.notes()[0].contains("`A` (a sparse matrix)"));
    assert!(folder.refusal("b.mat", level5(&[sparse("B"), sparse("A")])).contains("FILE:NAME"));
    for name in ["a.mat:A", "b.mat:A"] {
        assert_eq!(expanded(read(folder.path(name), &ReadOptions::new())), matrix());
    }
}

#[test]
fn complex_and_damaged_matrices_are_refused() {
    for (bytes, cause) in [
        (level5(&[variable("A", COMPLEX, &[0; 5], &[])]), "complex"),
        (level5(&[variable("A", 0, &[0; 4], &[])]), "pointers"),
        (level5(&[variable("A", 0, &[0, 1, 2, 3, 3], &[0; 16])]), "declares 3 entries, and holds 2"),
        (level5(&[variable("A", 0, &[0, 1, 2, 3, 4], &[0; 32])]), "outside the shape"),
        (hdf5(&[0, 1, 2, 3, 3], false), "holds 0"),
    ] {
        let refusal = Folder::new().refusal("a.mat", bytes);
        assert!(refusal.contains(cause), "{refusal}");
    }
}
