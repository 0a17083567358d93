//! Every reader, on a file whose format the first byte picks.
#![no_main]

use std::sync::LazyLock;

use tensor_io::{ReadOptions, SavedModel};

const NAMES: [&str; 15] = [
    "a.npy", "a.npz", "a.mat", "a.hdr", "a.nii", "a.y4m", "a.tns", "a.csv", "a.png", "a.tif", "a.jpg", "a.xlsx", "a.nc", "a.h5",
    "a.mtx",
];

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.img"), [7; 4096]).unwrap();
    folder
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&format, bytes)) = data.split_first() else { return };
    let path = FOLDER.path().join(NAMES[usize::from(format) % NAMES.len()]);
    std::fs::write(&path, bytes).unwrap();
    drop(tensor_io::read(&path, &ReadOptions::new()));
    drop(tensor_io::read(&path, &ReadOptions::new().complex()));
    if path.ends_with("a.npz") {
        drop(SavedModel::read(&path));
    }
});
