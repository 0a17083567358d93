//! Fields that change what a file's bytes mean.

use std::io::{Cursor, Write};

use ndarray::array;
use tensor_io::*;
use tiff::encoder::TiffEncoder;
use tiff::tags::Tag;

use crate::{Folder, counting, same};

const NAN: f64 = f64::NAN;

fn values(dataset: &Dataset) -> ndarray::ArrayD<f64> {
    dataset.clone().into_dense().unwrap()
}

#[test]
fn envi_fields_are_honoured_or_named() {
    let folder = Folder::new();
    let header = |more: &str| {
        format!("ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bil\n{more}\n")
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&[0, 1, 2, 3]).unwrap();
    for (more, data, note) in [
        ("major frame offsets = {2, 1}", vec![9, 9, 0, 1, 9, 9, 9, 2, 3, 9], ""),
        ("file compression = 1", gzip.finish().unwrap(), ""),
        ("data gain values = {1}\ndata offset values = {0}", vec![0, 1, 2, 3], ""),
        ("data gain values = {0.5}", vec![0, 1, 2, 3], "`data gain values`"),
        ("", vec![0, 1, 2, 3, 4], "declares only 4"),
    ] {
        folder.put("a.img", data);
        let dataset = folder.read("a.hdr", header(more)).unwrap();
        let notes = dataset.metadata.notes().concat();
        assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{notes}");
        let copy = read(folder.write("b.hdr", &dataset), &ReadOptions::new()).unwrap();
        assert_eq!([values(&dataset), values(&copy)], [0; 2].map(|_| counting(&[2, 2, 1])), "{more}");
    }
    assert!(
        folder.refusal("a.hdr", header("minor frame offsets = {1, 0}")).contains("`minor frame offsets`")
    );
    assert_eq!(folder.read("a.hdr", header("bbl = {0}")).unwrap().metadata.bad_bands(), [0]);
    folder.put("a.img", [1.0, f32::MIN, -3e38, 2.0].map(f32::to_le_bytes).concat());
    let rounded = folder.read("a.hdr", header("data type = 4\ndata ignore value = -3.40282e+38")).unwrap();
    assert_eq!(values(&rounded).flatten().mapv(f64::is_nan), array![false, true, false, false]);
}

#[test]
fn a_scaled_nifti_file_takes_its_mark_in_either_unit() {
    let folder = Folder::new();
    let mut bytes = folder.written("a.nii", &(counting(&[2, 3]) - 1.0).into());
    bytes[112..116].copy_from_slice(&0.1_f32.to_le_bytes());
    for (mark, count) in [(-0.1, 1), (-1.0, 1), (-0.11, 0)] {
        let mut dataset = folder.read("b.nii", &bytes).unwrap();
        assert_eq!((dataset.mark_and_count(mark), values(&dataset)[[0, 0]].is_nan()), (count, count == 1));
    }
}

/// Two rows of two bytes in each directory, with a strip for each row. An empty strip is left out of the file.
type Page<'a> = (&'a [&'a [u8]], &'a [(Tag, u16)], &'a [(Tag, &'a str)]);

fn tiff(pages: &[Page<'_>]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut bytes).unwrap();
    for (strips, numbers, texts) in pages {
        let mut directory = encoder.image_directory().unwrap();
        let offsets: Vec<u32> = strips
            .iter()
            .map(|strip| directory.write_data(*strip).unwrap() as u32 * u32::from(!strip.is_empty()))
            .collect();
        directory.write_tag(Tag::StripOffsets, &offsets[..]).unwrap();
        directory
            .write_tag(
                Tag::StripByteCounts,
                &strips.iter().map(|strip| strip.len() as u32).collect::<Vec<_>>()[..],
            )
            .unwrap();
        let usual = [
            (Tag::ImageWidth, 2),
            (Tag::ImageLength, 2),
            (Tag::RowsPerStrip, 1),
            (Tag::BitsPerSample, 8),
            (Tag::PhotometricInterpretation, 1),
        ];
        usual.iter().chain(*numbers).for_each(|&(tag, value)| directory.write_tag(tag, value).unwrap());
        texts.iter().for_each(|&(tag, text)| directory.write_tag(tag, text).unwrap());
        directory.finish().unwrap();
    }
    bytes.into_inner()
}

#[test]
fn tiff_tags_are_honoured_and_survive_a_copy() {
    let (folder, rows): (_, &[&[u8]]) = (Folder::new(), &[&[1, 2], &[3, 4]]);
    let mask: Page<'_> = (
        &[&[0x80], &[0xc0]],
        &[(Tag::NewSubfileType, 4), (Tag::BitsPerSample, 1), (Tag::PhotometricInterpretation, 4)],
        &[],
    );
    let planes = [(Tag::SamplesPerPixel, 2), (Tag::PlanarConfiguration, 2)];
    let cases = [
        (tiff(&[(rows, &[], &[(Tag::GdalNodata, "3")])]), array![[1.0, 2.0], [NAN, 4.0]].into_dyn()),
        (tiff(&[(&[&[], &[3, 4]], &[], &[])]), array![[0.0, 0.0], [3.0, 4.0]].into_dyn()),
        (
            tiff(&[(&[&[], &[3, 4]], &[], &[(Tag::GdalNodata, "9")])]),
            array![[NAN, NAN], [3.0, 4.0]].into_dyn(),
        ),
        (tiff(&[(rows, &[(Tag::PhotometricInterpretation, 0)], &[])]), counting(&[2, 2]) + 1.0),
        (tiff(&[(rows, &[], &[]), mask]), array![[1.0, NAN], [3.0, 4.0]].into_dyn()),
        (tiff(&[(&[&[0, 2], &[4, 6], &[1, 3], &[5, 7]], &planes, &[])]), counting(&[2, 2, 2])),
        (
            tiff(&[(
                &[&[0, 2], &[4, 6, 1, 3, 5, 7]],
                &[],
                &[(Tag::ImageDescription, "ImageJ=1.5\nimages=2\n")],
            )]),
            counting(&[2, 2, 2]),
        ),
    ];
    for (number, (bytes, expected)) in cases.into_iter().enumerate() {
        let dataset = folder.read("a.tif", bytes).unwrap();
        let copy = read(folder.write("b.tif", &dataset), &ReadOptions::new()).unwrap();
        assert!(
            same(&values(&dataset), &expected) && same(&values(&copy), &expected),
            "{number}: {dataset:?}"
        );
    }
    for (tag, value, name) in [
        (Tag::PhotometricInterpretation, 6, "YCbCr"),
        (Tag::BitsPerSample, 12, "BitsPerSample"),
        (Tag::FillOrder, 2, "FillOrder"),
    ] {
        assert!(folder.refusal("a.tif", tiff(&[(rows, &[(tag, value)], &[])])).contains(name));
    }
}

#[test]
fn a_fill_that_equals_the_nodata_value_is_not_lost() {
    let folder = Folder::new();
    let source =
        folder.read("a.tif", tiff(&[(&[&[0, 2], &[3, 4]], &[], &[(Tag::GdalNodata, "0")])])).unwrap();
    let filled = Dataset::new(Values::Dense(counting(&[2, 2])), source.metadata);
    assert_eq!(
        values(&read(folder.write("b.tif", &filled), &ReadOptions::new()).unwrap()),
        counting(&[2, 2])
    );
}

#[test]
fn a_refusal_names_its_cause() {
    let folder = Folder::new();
    assert!(
        folder.refusal("a.y4m", "YUV4MPEG2 W2 H2 F5:1 C411\nFRAME\nabcdef").contains("colour space `411`")
    );
    assert!(
        folder
            .refusal("a.hdr", &folder.written("a.nii", &counting(&[2, 2]).into())[..348])
            .contains("NIfTI or Analyze pair")
    );
    assert!(folder.refusal("a.tns", "ktensor\n3\n2 2 2\n").contains("ktensor"));
}
