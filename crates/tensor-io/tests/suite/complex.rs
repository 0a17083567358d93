//! Complex values in each format that has them, and their magnitude in the others.

use hdf5_pure::FileBuilder;
use ndarray::{ArrayD, Axis, arr1, arr2, s};
use tensor_core::random::{self, Stream};
use tensor_io::*;

use crate::damaged::mutate;
use crate::{Folder, compressed_mat, counting, npy, npz, same};

const FORMATS: [&str; 7] = ["a.npy", "a.npz", "a.mat", "a.nii", "a.nii.gz", "a.h5", "a.cfl"];

pub(crate) fn complex(parts: ArrayD<f64>, single: bool) -> Dataset {
    Dataset::new(Values::Dense(parts), Metadata::default().complex(single))
}

pub(crate) fn open(path: impl AsRef<std::path::Path>) -> Result<Dataset> {
    read(path, &ReadOptions::new().complex())
}

pub(crate) fn singles(numbers: impl IntoIterator<Item = u8>) -> Vec<u8> {
    numbers.into_iter().flat_map(|number| f32::from(number).to_le_bytes()).collect()
}

/// The parts of `counting(&[2, 3, 2])` with the first index fastest.
pub(crate) const BY_COLUMNS: [u8; 12] = [0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11];

fn fastmri(shape: &[u64], mask: &[f32]) -> Vec<u8> {
    let values: Vec<_> =
        (0..shape.iter().product()).map(|at: u64| (2.0 * at as f32, 2.0 * at as f32 + 1.0)).collect();
    let space = |name, x, y| {
        format!("<m:{name}><m:matrixSize><m:x>{x}</m:x><m:y> {y} </m:y></m:matrixSize></m:{name}>")
    };
    let mut file = FileBuilder::new();
    file.create_dataset("kspace").with_complex32_data(&values).with_shape(shape).with_chunks(&vec![
        1;
        shape
            .len()
    ]);
    file.create_dataset("mask").with_f32_data(mask);
    file.create_dataset("reconstruction_rss").with_f32_data(&[0.0; 64]).with_shape(&[4, 4, 4]);
    file.create_dataset("ismrmrd_header")
        .with_vlen_strings(&[&(space("encodedSpace", 4, 3) + &space("reconSpace", 2, 1))]);
    file.finish().unwrap()
}

fn level4() -> Vec<u8> {
    let planes = [0, 1].into_iter().flat_map(|part| BY_COLUMNS.into_iter().skip(part).step_by(2));
    [[10, 2, 3, 1, 2].map(u32::to_le_bytes).concat(), b"z\0".to_vec(), singles(planes)].concat()
}

#[test]
fn each_format_keeps_the_values_and_their_precision() {
    let folder = Folder::new();
    let parts = counting(&[3, 4, 5, 2]) / 3.0;
    for (name, single) in FORMATS.into_iter().flat_map(|name| [(name, true), (name, false)]) {
        let path = folder.write(name, &complex(parts.clone(), single));
        let (found, single) = (open(&path).unwrap(), single || name == "a.cfl");
        assert_eq!(found.metadata.element_type(), if single { "complex64" } else { "complex128" }, "{name}");
        let expected = parts.mapv(|part| if single { f64::from(part as f32) } else { part });
        assert_eq!(found.into_dense().unwrap(), expected, "{name}");
        let refusal = read(&path, &ReadOptions::new()).unwrap_err().to_string();
        assert!(refusal.contains("complex") && refusal.contains("magnitude"), "{refusal}");
    }
}

#[test]
fn files_built_by_their_definitions_are_read() {
    let folder = Folder::new();
    let big_endian: Vec<u8> = (0..12).flat_map(|number| f64::from(number).to_be_bytes()).collect();
    let fortran = npy("<c8", "True", "2, 3", &singles(BY_COLUMNS));
    let plain = folder.written("a.mat", &complex(counting(&[2, 3, 2]), true));
    for (name, bytes) in [
        ("a.npy", npy(">c16", "False", "2, 3", &big_endian)),
        ("a.npz", npz(&[("mask", &npy("|u1", "False", "2, 2", &[0; 4])), ("kspace", &fortran)])),
        ("b.npy", fortran),
        ("a.mat", level4()),
        ("b.mat", compressed_mat(&plain, 0)),
    ] {
        assert_eq!(
            open(folder.put(name, bytes)).unwrap().into_dense().unwrap(),
            counting(&[2, 3, 2]),
            "{name}"
        );
    }
}

#[test]
fn a_real_file_stays_real() {
    let folder = Folder::new();
    for name in &FORMATS[..6] {
        let found = open(folder.write(name, &counting(&[3, 2]).into())).unwrap();
        assert!(!found.metadata.is_complex() && found.shape() == [3, 2], "{name}");
    }
}

#[test]
fn a_gap_in_either_part_or_a_mark_makes_the_value_missing() {
    let (folder, gap) = (Folder::new(), f64::NAN);
    let given = arr2(&[[gap, 1.0], [2.0, gap], [0.0, 3.0], [0.0, 0.0]]).insert_axis(Axis(1)).into_dyn();
    for name in FORMATS {
        let mut found = open(folder.write(name, &complex(given.clone(), true))).unwrap();
        assert_eq!(found.mark_and_count(0.0), 1);
        let found = found.into_dense().unwrap().into_flat().into_dyn();
        assert!(same(&found, &arr1(&[gap, gap, gap, gap, 0.0, 3.0, gap, gap]).into_dyn()), "{name}");
    }
}

#[test]
fn a_shape_folds_the_values_and_not_their_parts() {
    let path = Folder::new();
    let path = path.write("a.npy", &complex(counting(&[12, 2]), true));
    let folded = read(path, &ReadOptions::new().complex().shape(&[3, 4])).unwrap();
    assert!(folded.metadata.is_complex());
    assert_eq!(folded.into_dense().unwrap(), counting(&[3, 4, 2]));
}

#[test]
fn other_formats_get_the_magnitude_and_say_so() {
    let (folder, sizes) = (Folder::new(), counting(&[3, 4, 2]));
    let dataset = complex(&sizes.clone().insert_axis(Axis(3)) * &arr1(&[3.0, -4.0]), true);
    for name in ["a.png", "a.tif", "a.y4m", "a.hdr", "a.nc", "a.tns", "a.csv", "frames/"] {
        let output = Output::create(folder.path(name)).unwrap();
        output.check_dense(sizes.shape()).unwrap();
        output
            .check_values(dataset.clone().into_dense().unwrap(), dataset.shape(), &dataset.metadata)
            .unwrap();
        let written = output.write(&dataset).unwrap();
        assert!(written.notes()[0].contains("magnitude"), "{name}");
        written.commit().unwrap();
        assert_eq!(open(folder.path(name)).unwrap().into_dense().unwrap(), 5.0 * &sizes, "{name}");
    }
}

#[test]
fn a_list_of_parts_becomes_a_list_of_magnitudes() {
    let places = arr2(&[[1, 0, 1], [0, 1, 0], [1, 0, 0], [0, 1, 1], [1, 0, 0], [1, 0, 1]]);
    let list = Sparse::new(&[2, 2, 2], places, arr1(&[3.0, 5.0, 4.0, 12.0, 4.0, 3.0])).unwrap();
    let written = Folder::new()
        .written("a.tns", &Dataset::new(Values::Sparse(list), Metadata::default().complex(false)));
    assert_eq!(String::from_utf8(written).unwrap(), "2 1 5.0\n1 2 13.0\n2 1 5.0\n");
}

#[test]
fn levels_are_fitted_to_the_magnitude() {
    let folder = Folder::new();
    let mut dataset = complex(ArrayD::from_elem(vec![2, 2, 1], 1.0) * arr1(&[-0.12, 0.16]), false);
    assert_eq!(Output::create(folder.path("a.npy")).unwrap().fit_to_levels(&mut dataset), None);
    let note = Output::create(folder.path("a.png")).unwrap().fit_to_levels(&mut dataset).unwrap();
    assert!(note.contains("magnitude") && note.contains("255") && !dataset.metadata.is_complex());
    assert_eq!(dataset.into_dense().unwrap(), ArrayD::from_elem(vec![2, 2], 51.0));
}

#[test]
fn complex_values_need_their_mode_of_parts() {
    let folder = Folder::new();
    for name in FORMATS.into_iter().chain(["a.png"]) {
        let written = Output::create(folder.path(name)).unwrap().write(&complex(counting(&[2, 3]), true));
        assert!(written.unwrap_err().to_string().contains("two parts"), "{name}");
    }
}

#[test]
fn fastmri_gives_its_modes_mask_and_crop() {
    let folder = Folder::new();
    let found = open(folder.put("a.h5", fastmri(&[1, 2, 4, 3], &[1.0, 0.0, 1.0]))).unwrap();
    assert_eq!(found.metadata.mode_names(), ["slice", "coil", "row", "column"]);
    assert_eq!(found.metadata.sampled_columns(), Some(&[true, false, true][..]));
    assert_eq!(found.metadata.crop(), Some([2, 1]));
    assert_eq!(found.into_dense().unwrap(), counting(&[1, 2, 4, 3, 2]));
    let found = open(folder.put("a.h5", fastmri(&[2, 4, 3], &[1.0, 0.0]))).unwrap().metadata;
    assert_eq!(found.mode_names(), ["slice", "row", "column"]);
    assert!(found.sampled_columns().is_none() && found.notes()[0].contains("3 columns"));
}

#[test]
fn a_model_keeps_that_it_is_complex() {
    let folder = Folder::new();
    let mut saved = SavedModel::new(random::ll1([3, 4, 2], &[1, 2], 0).unwrap());
    saved.metadata = Metadata::default().complex(true).with_mode_names(&["row", "frame"]);
    Output::create(folder.path("m.npz")).unwrap().write_model(&saved).unwrap().commit().unwrap();
    assert_eq!(SavedModel::read(folder.path("m.npz")).unwrap(), saved);
}

#[test]
fn the_file_is_not_held_beside_the_values() {
    let (folder, mut parts) = (Folder::new(), ArrayD::zeros(vec![1, 8, 256, 128, 2]));
    parts.slice_mut(s![.., .., .., .., 1]).assign(&counting(&[1, 8, 256, 128]));
    for name in FORMATS {
        let path = folder.write(name, &complex(parts.clone(), true));
        let used = allocation_counter::measure(|| drop(open(&path).unwrap())).bytes_max as usize;
        assert!(used < 9 * parts.len(), "{name}: {used} bytes");
    }
}

#[test]
fn damaged_files_give_a_tensor_or_an_error_and_never_a_panic() {
    let (folder, mut stream) = (Folder::new(), Stream::new(0, "mutations"));
    let dataset = complex(counting(&[3, 4, 2, 2]), true);
    let mut samples: Vec<_> = FORMATS.map(|name| (name, folder.written(name, &dataset))).into();
    samples.push(("b.mat", compressed_mat(&samples[2].1, 0)));
    samples.extend([("c.mat", level4()), ("b.h5", fastmri(&[1, 2, 3], &[1.0, 0.0, 1.0]))]);
    for (name, bytes) in &samples {
        assert!(
            (0..bytes.len()).step_by(3).all(|len| open(folder.put(name, &bytes[..len])).is_err()),
            "{name}"
        );
        folder.put(name, bytes);
    }
    samples.insert(0, ("a.hdr", std::fs::read(folder.path("a.hdr")).unwrap()));
    for (name, bytes) in samples {
        (0..1000).for_each(|_| drop(open(folder.put(name, mutate(&bytes, &mut stream)))));
    }
}
