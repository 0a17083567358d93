//! BART's pair of files.

use tensor_io::*;

use crate::complex::{BY_COLUMNS, complex, open, singles};
use crate::{Folder, counting};

#[test]
fn either_name_gives_the_modes_that_are_longer_than_one() {
    let folder = Folder::new();
    folder.put("a.cfl", singles(BY_COLUMNS));
    for (sizes, names) in [
        ("2 3", ["row", "column"]),
        ("1 1 1 2 1 1 1 1 1 1 3 1 1 1 1 1 ", ["coil", "frame"]),
        ("1\t1 1 1 1 1 2 1 1 1 1 1 1 3\r", ["dimension 6", "slice"]),
    ] {
        folder.put("a.hdr", format!("# Command\nones 1\n# Dimensions\n{sizes}\n# Creator\nBART 8\n"));
        for name in ["a.cfl", "a.hdr"] {
            let found = open(folder.path(name)).unwrap();
            assert_eq!(found.metadata.mode_names(), names);
            assert_eq!(found.into_dense().unwrap(), counting(&[2, 3, 2]));
        }
    }
}

#[test]
fn named_modes_go_to_their_dimensions() {
    let folder = Folder::new();
    for (names, sizes, order) in [
        (&[][..], "2 3 1 1 1", BY_COLUMNS),
        (&["coil", "row"], "3 1 1 2 1", std::array::from_fn(|at| at as u8)),
        (&["band", "row"], "3 2 1 1 1", std::array::from_fn(|at| at as u8)),
    ] {
        let mut dataset = complex(counting(&[2, 3, 2]), true);
        dataset.metadata = dataset.metadata.with_mode_names(names);
        assert_eq!(folder.written("a.cfl", &dataset), singles(order));
        assert!(
            std::fs::read_to_string(folder.path("a.hdr"))
                .unwrap()
                .starts_with(&format!("# Dimensions\n{sizes}"))
        );
    }
}

#[test]
fn real_values_are_written_with_zeros_and_read_without_the_option() {
    let folder = Folder::new();
    assert_eq!(folder.written("a.cfl", &counting(&[2, 2]).into()), singles([0, 0, 2, 0, 1, 0, 3, 0]));
    assert_eq!(
        read(folder.path("a.cfl"), &ReadOptions::new()).unwrap().into_dense().unwrap(),
        counting(&[2, 2])
    );
    assert!(open(folder.path("a.cfl")).unwrap().metadata.is_complex());
}

#[test]
fn a_pair_that_does_not_agree_names_the_way_out() {
    let folder = Folder::new();
    assert!(folder.refusal("a.cfl", [0; 48]).contains("copy both"));
    for (header, way_out) in [
        ("# Dimensions\n2 4\n", "correct the sizes"),
        ("# Dimensions\n3\n", "double precision"),
        ("# Dimensions\n2 -3\n", "`-3`"),
        ("2 3\n", "# Dimensions"),
        ("# Dimensions\n4294967296 4294967296\n", "impossible"),
    ] {
        let refusal = folder.refusal("a.hdr", header);
        assert!(refusal.contains(way_out), "{refusal}");
    }
}

#[test]
fn envi_and_bart_leave_each_others_headers_alone() {
    let (folder, cube) = (Folder::new(), Dataset::from(counting(&[2, 3, 4])));
    folder.write("scene.hdr", &cube);
    let output = Output::create(folder.path("scene.cfl")).unwrap();
    assert!(output.check_dense(&[2, 3]).is_err() && output.write(&cube).is_err());
    folder.write("image.cfl", &cube);
    folder.write("image.img", &cube);
    folder.write("image.hdr", &complex(counting(&[5, 2]), true));
    assert_eq!(open(folder.path("image.cfl")).unwrap().shape(), [5, 2]);
    assert_eq!(open(folder.path("image.img")).unwrap().shape(), [2, 3, 4]);
}
