//! Files that are cut short, that lie about their size, or that are changed at random.

use tensor_core::random::{self, Stream};
use tensor_io::*;

use crate::grids::packed;
use crate::{Folder, compressed_mat, counting, level4_mat, npy, npz};

/// A valid file for each parser.
fn samples(folder: &Folder) -> Vec<(&'static str, Vec<u8>)> {
    let dataset = Dataset::from(counting(&[3, 4, 5]));
    let names = ["a.npy", "a.npz", "a.mat", "a.nii", "a.nii.gz", "a.y4m", "a.tif", "a.hdr", "a.tns", "a.csv"];
    let mut samples: Vec<_> = names.map(|name| (name, folder.written(name, &dataset))).into();
    samples.push(("b.npz", npz(&[("x", &samples[0].1)])));
    samples.push(("b.mat", compressed_mat(&samples[2].1, 0)));
    samples.push(("c.mat", level4_mat("x")));
    samples.push(("a.png", folder.written("a.png", &counting(&[6, 7]).into())));
    samples.push((
        "b.csv",
        "Title\nsite;when;v\n\"a;b\";13/01/2024 10:30 pm;1.234,5\nc;Jan 5, 2024;NA\n".into(),
    ));
    let wide = "Title\ndate;time;a;note;b\n30/01/2024;22.00.00;1,5;ok;1\n30/01/2024;23.00.00;;x;2\n31/01/2024;01.00.00;4,25;;NA\n";
    samples.push(("c.csv", wide.into()));
    samples.push(("a.xlsx", folder.written("a.xlsx", &folder.read("c.csv", wide).unwrap())));
    samples.push(("a.nc", packed(netcdf_writer::NcWriteFormat::Classic, &[2, -9, 101, -100, -9, 4])));
    samples.extend(["b.nc", "a.h5"].map(|name| (name, folder.written(name, &dataset))));
    samples.push(("a.jpg", grey_jpeg()));
    samples.extend(crate::sparse::samples());
    samples
}

/// Eight by eight pixels of 128: one block, whose two Huffman tables have one code each.
fn grey_jpeg() -> Vec<u8> {
    let segment = |marker: u8, body: &[u8]| [&[0xff, marker, 0, body.len() as u8 + 2], body].concat();
    let table = |class: u8| segment(0xc4, &[&[class, 1][..], &[0; 16]].concat());
    let (steps, frame) =
        (segment(0xdb, &[&[0][..], &[1; 64]].concat()), segment(0xc0, &[8, 0, 8, 0, 8, 1, 1, 0x11, 0]));
    [
        vec![0xff, 0xd8],
        steps,
        frame,
        table(0),
        table(0x10),
        segment(0xda, &[1, 1, 0, 0, 63, 0]),
        vec![0x3f, 0xff, 0xd9],
    ]
    .concat()
}

#[test]
fn every_sample_is_valid() {
    let folder = Folder::new();
    samples(&folder).into_iter().for_each(|(name, bytes)| drop(folder.read(name, bytes).unwrap()));
    assert_eq!(
        folder.read("a.jpg", grey_jpeg()).unwrap().into_dense().unwrap(),
        ndarray::ArrayD::from_elem(vec![8, 8], 128.0)
    );
}

#[test]
fn every_truncation_of_a_binary_file_is_refused() {
    let folder = Folder::new();
    for (name, bytes) in samples(&folder).into_iter().filter(|(name, _)| {
        !["hdr", "tns", "mtx", "csv", "tif", "y4m"].iter().any(|ending| name.ends_with(ending))
    }) {
        for len in 0..bytes.len() {
            assert!(folder.read(name, &bytes[..len]).is_err(), "{name} cut to {len} of {}", bytes.len());
        }
    }
    let clip = folder.written("a.y4m", &counting(&[3, 4, 5]).into());
    assert!(folder.refusal("a.y4m", &clip[..clip.len() - 1]).contains("frame 5"));
    folder.put("a.img", [0; 100]);
    assert!(read(folder.path("a.hdr"), &ReadOptions::new()).unwrap_err().to_string().contains("truncated"));
}

#[test]
fn false_sizes_are_refused_with_little_memory() {
    let folder = Folder::new();
    let (mat, mut nifti) = (
        folder.written("a.mat", &counting(&[3, 4, 5]).into()),
        folder.written("a.nii", &counting(&[3, 4, 5]).into()),
    );
    nifti[42..48].copy_from_slice(&[500_i16; 3].map(i16::to_le_bytes).concat());
    let mut large_mat = mat.clone();
    large_mat[160..172].copy_from_slice(&[500_u32; 3].map(u32::to_le_bytes).concat());
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(
        &mut gzip,
        &[folder.written("b.nii", &counting(&[2, 2]).into()), vec![0; 1 << 25]].concat(),
    )
    .unwrap();
    let boast = npy("<f8", "False", "500, 500, 500", &[0; 64]);
    let cases = [
        ("a.npz", npz(&[("x", &boast)]), "declares 1000000000 bytes"),
        ("a.npy", boast, "truncated"),
        ("b.npy", npy("<f8", "False", "4294967296, 4294967296", &[]), "impossible shape"),
        ("b.npz", npz(&[("x", &npy("<f8", "False", "2, 2", &vec![0; 1 << 25]))]), "declares 32 bytes"),
        ("a.nii", nifti, "truncated"),
        ("a.nii.gz", gzip.finish().unwrap(), "expands past"),
        ("a.mat", compressed_mat(&large_mat, 0), "another size"),
        ("b.mat", compressed_mat(&mat, 1 << 25), "expands past"),
        ("a.y4m", b"YUV4MPEG2 W30000 H30000 F25:1 Cmono\nFRAME\nabc".to_vec(), "video"),
    ];
    for (name, bytes, cause) in cases {
        let (path, mut refusal) = (folder.put(name, bytes), String::new());
        let used = allocation_counter::measure(|| {
            refusal = read(&path, &ReadOptions::new()).unwrap_err().to_string()
        });
        assert!(
            refusal.contains(cause) && used.bytes_max < 1 << 21,
            "{name}: {refusal}, {} bytes",
            used.bytes_max
        );
    }
}

#[test]
fn complex_and_pickled_data_are_refused_by_name() {
    let folder = Folder::new();
    assert!(folder.refusal("a.npy", npy("<c16", "False", "1,", &[0; 16])).contains("complex"));
    assert!(folder.refusal("a.npy", npy("|O", "False", "1,", b"\x80\x04")).contains("pickled"));
    assert!(folder.refusal("a.npy", b"\x80\x04\x95 a whole pickle").contains("pickle"));
    let mut mat = folder.written("a.mat", &counting(&[2, 2]).into());
    mat[145] |= 0x08;
    assert!(folder.refusal("a.mat", mat).contains("complex"));
}

pub(crate) fn mutate(bytes: &[u8], stream: &mut Stream) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..=stream.index(3) {
        // Headers are at the front, so half the changes go there.
        let reach = if stream.index(2) == 0 { bytes.len() } else { bytes.len().min(200) };
        let (at, draw) = (stream.index(reach), stream.index(256) as u8);
        match stream.index(5) {
            0 => bytes[at] = draw,
            1 => bytes[at] = [0, 0xff, 0x7f, 0x80][usize::from(draw) % 4],
            2 => bytes[at] = b"0199,;\n\"-.:( "[usize::from(draw) % 13],
            3 => bytes.insert(at, draw),
            _ => drop(bytes.remove(at)),
        }
    }
    bytes
}

#[test]
fn random_changes_give_a_tensor_or_an_error_and_never_a_panic() {
    let (folder, mut stream) = (Folder::new(), Stream::new(0, "mutations"));
    let model = SavedModel::new(random::ll1([3, 4, 2], &[1, 2], 0).unwrap());
    Output::create(folder.path("model.npz")).unwrap().write_model(&model).unwrap().commit().unwrap();
    let saved = std::fs::read(folder.path("model.npz")).unwrap();
    for (name, bytes) in samples(&folder) {
        let accepted = (0..1500).filter(|_| folder.read(name, mutate(&bytes, &mut stream)).is_ok()).count();
        assert!(accepted < 1500, "{name}: no change was noticed");
    }
    for _ in 0..1500 {
        // The archive's checksums cover every value, so a model that opens is the one that was saved.
        assert!(
            SavedModel::read(folder.put("model.npz", mutate(&saved, &mut stream)))
                .ok()
                .is_none_or(|read| read.model == model.model)
        );
    }
}
