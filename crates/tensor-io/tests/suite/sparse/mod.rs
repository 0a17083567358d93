//! Sparse matrices, whose unlisted entries are zeros.

mod market;
mod matlab;
mod scipy;

use ndarray::{ArrayD, array};
use tensor_io::*;

use crate::{Folder, same};

/// What most of the files hold. Only the declared shape tells of its last row and column.
fn matrix() -> ArrayD<f64> {
    array![[0.0, 2.0, 0.0, 0.0], [-1.0, 0.0, 3.5, 0.0], [0.0; 4]].into_dyn()
}

/// The dense form of what must have been read as sparse.
fn expanded(dataset: Result<Dataset>) -> ArrayD<f64> {
    let dataset = dataset.unwrap();
    assert!(matches!(&dataset.values, Values::Sparse(sparse) if sparse.unlisted_are_zero));
    dataset.into_dense().unwrap()
}

/// A valid file for each parser.
pub(crate) fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let plain = matlab::level5(&[matlab::sparse("A")]);
    vec![
        ("sparse.npz", scipy::csr()),
        ("packed.mat", crate::compressed_mat(&plain, 0)),
        ("sparse.mat", plain),
        ("level4.mat", matlab::level4()),
        ("hdf5.mat", matlab::hdf5(&[0, 1, 2, 3, 3], true)),
        ("a.mtx", market::GENERAL.into()),
        ("a.mtx.gz", market::gzip(market::GENERAL)),
    ]
}

#[test]
fn every_format_gives_the_same_entries_in_c_order() {
    for (name, bytes) in samples() {
        let Values::Sparse(sparse) = Folder::new().read(name, bytes).unwrap().values else {
            panic!("{name}")
        };
        assert_eq!(
            (sparse.shape, sparse.coordinates, sparse.values, sparse.unlisted_are_zero),
            (vec![3, 4], array![[0, 1], [1, 0], [1, 2]], array![2.0, -1.0, 3.5], true),
            "{name}"
        );
    }
}

#[test]
fn a_dense_output_has_the_zeros_and_a_list_warns_that_it_lacks_them() {
    let folder = Folder::new();
    let dataset = folder.read("a.mtx", market::GENERAL).unwrap();
    assert_eq!(
        read(folder.write("a.npy", &dataset), &ReadOptions::new()).unwrap().into_dense().unwrap(),
        matrix()
    );
    let write = |name| Output::create(folder.path(name)).unwrap().write(&dataset);
    assert!(write("a.tns").unwrap().notes()[0].contains("only the non-zeros"));
    assert!(write("b.mtx").unwrap_err().to_string().contains("only read"));
}

#[test]
fn a_mark_of_zero_makes_the_unlisted_entries_missing() {
    for (mark, count) in [(0.0, 9), (2.0, 1)] {
        let mut dataset = Folder::new().read("a.mtx", market::GENERAL).unwrap();
        assert_eq!(dataset.mark_and_count(mark), count);
        let expected = matrix().mapv(|value| if value == mark { f64::NAN } else { value });
        assert!(same(&dataset.into_dense().unwrap(), &expected));
    }
}

#[test]
fn a_share_keeps_its_gaps_and_the_shape_cannot_be_changed() {
    let folder = Folder::new();
    let path = folder.put("a.mtx", market::GENERAL.replace("3.5", "NaN"));
    let share = expanded(read(&path, &ReadOptions::new().share(1, 2)));
    assert!(same(&share, &array![[0.0; 4], [-1.0, 0.0, f64::NAN, 0.0], [0.0; 4]].into_dyn()));
    assert!(
        read(&path, &ReadOptions::new().shape(&[2, 6])).unwrap_err().to_string().contains("sparse matrix")
    );
}
