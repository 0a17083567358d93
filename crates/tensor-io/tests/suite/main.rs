//! Tests of `tensor-io`, on small files that they write themselves.

mod bart;
mod binary;
mod complex;
mod damaged;
mod fields;
mod grids;
mod guesses;
mod lists;
mod models;
mod replacing;
mod sparse;
mod text;
mod wide;

use std::path::PathBuf;

use ndarray::ArrayD;
use tensor_io::{Dataset, Output, ReadOptions, Result, read};

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    fn read(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<Dataset> {
        read(self.put(name, bytes), &ReadOptions::new())
    }

    fn refusal(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        self.read(name, bytes).unwrap_err().to_string()
    }

    fn write(&self, name: &str, dataset: &Dataset) -> PathBuf {
        Output::create(self.path(name)).unwrap().write(dataset).unwrap().commit().unwrap();
        self.path(name)
    }

    fn written(&self, name: &str, dataset: &Dataset) -> Vec<u8> {
        std::fs::read(self.write(name, dataset)).unwrap()
    }
}

/// 0, 1, 2 … in C order.
fn counting(shape: &[usize]) -> ArrayD<f64> {
    ArrayD::from_shape_vec(shape, (0..shape.iter().product::<usize>()).map(|value| value as f64).collect())
        .unwrap()
}

/// Equal, with NaN equal to itself.
fn same(found: &ArrayD<f64>, expected: &ArrayD<f64>) -> bool {
    found.shape() == expected.shape()
        && found.iter().zip(expected).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
}

fn npy(descriptor: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descriptor}', 'fortran_order': {fortran}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00".as_slice(), &(header.len() as u16).to_le_bytes(), header.as_bytes(), data].concat()
}

fn npz(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive
            .start_file(
                format!("{name}.npy"),
                zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Deflated),
            )
            .unwrap();
        std::io::Write::write_all(&mut archive, bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A level 5 file with its one variable compressed, and `extra` bytes after it in the compressed stream.
fn compressed_mat(plain: &[u8], extra: usize) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, &[&plain[128..], &vec![0; extra]].concat()).unwrap();
    let body = encoder.finish().unwrap();
    [&plain[..128], &15_u32.to_le_bytes(), &(body.len() as u32).to_le_bytes(), &body].concat()
}

fn level4_mat(name: &str) -> Vec<u8> {
    let header = [1000, 2, 3, 0, name.len() as u32 + 1].map(u32::to_be_bytes).concat();
    [header, format!("{name}\0").into_bytes(), [0.0, 3.0, 1.0, 4.0, 2.0, 5.0].map(f64::to_be_bytes).concat()]
        .concat()
}
