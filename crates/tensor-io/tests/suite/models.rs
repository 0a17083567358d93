use std::path::Path;

use ndarray::{Array, ArrayD, Dimension, ShapeBuilder};
use tensor_core::*;
use tensor_io::{Output, SavedModel};

use crate::{Folder, npy, npz};

fn ramp<D: Dimension>(shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
    let mut next = 0.0;
    Array::from_shape_simple_fn(shape, || {
        next += 0.25;
        next
    })
}

/// One of every kind of model, with every optional part.
fn everything() -> SavedModel {
    let members: [Model; 4] = [
        Tucker::new(ramp(vec![1, 2, 2]), vec![ramp((2, 1)), ramp((3, 2)), ramp((2, 2))]).unwrap().into(),
        Cp::new(ramp(2), vec![ramp((2, 2)), ramp((3, 2)), ramp((2, 2))]).unwrap().into(),
        Tubal::new(ramp((2, 1, 2)), ramp((1, 3, 2))).unwrap().into(),
        Ll1::new([ramp((2, 3)), ramp((3, 3)), ramp((2, 2))], &[2, 1]).unwrap().into(),
    ];
    let mut saved =
        SavedModel::new(Average::new([0.5, 0.25, 0.125, 0.125].into_iter().zip(members).collect()).unwrap());
    saved.metadata = Folder::new()
        .read("a.csv", "site;day;probe;level\nBern;1;a;0,5\nZürich;2;b;1\nBern;3;a;2\n")
        .unwrap()
        .metadata;
    (saved.stop_reason, saved.tuning) =
        ("time_limit".into(), "ridge=0.5 smoothness=0,3,0 centred provisional".into());
    saved
}

#[test]
fn every_kind_of_model_reads_back_whole() {
    let (folder, whole) = (Folder::new(), everything());
    for saved in whole
        .model
        .members()
        .into_iter()
        .map(|(_, member)| SavedModel::new(member.clone()))
        .chain([whole.clone()])
    {
        Output::create(folder.path("m.npz")).unwrap().write_model(&saved).unwrap().commit().unwrap();
        assert_eq!(SavedModel::read(folder.path("m.npz")).unwrap(), saved);
    }
}

/// The file was written by the first release. Never write it again.
#[test]
fn a_file_of_format_version_1_opens_whole() {
    let saved =
        SavedModel::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/models/version_1.npz")).unwrap();
    assert_eq!(saved, everything());
    let dense: ArrayD<f64> = saved.model.to_dense().unwrap();
    assert!((dense[[0, 0, 0]] - 0.1533203125).abs() < 1e-15);
}

#[test]
fn a_later_version_or_a_plain_archive_is_refused_by_name() {
    let folder = Folder::new();
    let refusal = |name| {
        SavedModel::read(folder.put("m.npz", npz(&[(name, &npy("|u1", "False", "", &[2]))])))
            .unwrap_err()
            .to_string()
    };
    assert!(refusal("format_version").contains("upgrade") && refusal("x").contains("not a saved model"));
}

/// The kinds that format 2 added, with every part of a transform.
fn everything_since_version_1() -> SavedModel {
    let by_slice = Transform::new(1, vec![1.0, -2.0, 3.0], vec![0.5, 2.0, 4.0]).unwrap();
    let values: Vec<f32> = (0..12).map(|step| step as f32 / 4.0).collect();
    let members: [Model; 3] = [
        Field::new(&[2, 3, 2], values.clone(), by_slice.clone().with_link(Link::Square))
            .unwrap()
            .kriged(true)
            .into(),
        Field::new(&[2, 3, 2], values, Transform::default().times(-2.0)).unwrap().into(),
        Transformed::new(everything().model, by_slice.with_link(Link::NonNegative)).unwrap().into(),
    ];
    let mut saved = everything();
    saved.model = Average::new([0.5, 0.25, 0.25].into_iter().zip(members).collect()).unwrap().into();
    saved
}

#[test]
fn a_model_is_written_in_the_earliest_format_that_holds_it() {
    let (folder, recent) = (Folder::new(), everything_since_version_1());
    let members =
        recent.model.members().into_iter().map(|(_, member)| (SavedModel::new(member.clone()), 2.0));
    for (saved, version) in members.chain([(recent.clone(), 2.0), (everything(), 1.0)]) {
        Output::create(folder.path("m.npz")).unwrap().write_model(&saved).unwrap().commit().unwrap();
        assert_eq!(SavedModel::read(folder.path("m.npz")).unwrap(), saved);
        let written = tensor_io::read(folder.path("m.npz:format_version"), &tensor_io::ReadOptions::new());
        assert_eq!(written.unwrap().into_dense().unwrap().sum(), version);
    }
}

/// The file was written by the first release of format 2. Never write it again.
#[test]
fn a_file_of_format_version_2_opens_whole() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/models/version_2.npz");
    let saved = SavedModel::read(path).unwrap();
    assert_eq!(saved, everything_since_version_1());
    let expected = 0.5 * 1.0 + 0.25 * 0.0 + 0.25 * (1.0 + 0.5 * 0.1533203125);
    assert!((saved.model.to_dense().unwrap()[[0, 0, 0]] - expected).abs() < 1e-15);
}

#[test]
fn the_version_after_the_latest_is_refused_by_its_number() {
    let folder = Folder::new();
    let path = folder.put("m.npz", npz(&[("format_version", &npy("|u1", "False", "", &[3]))]));
    assert!(SavedModel::read(path).unwrap_err().to_string().contains("version is [3]"));
}
