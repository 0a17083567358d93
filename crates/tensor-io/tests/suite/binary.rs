use ndarray::{array, s};
use tensor_io::*;

use crate::{Folder, compressed_mat, counting, level4_mat, npy, npz, same};

#[test]
fn every_format_that_is_written_reads_back() {
    let (folder, whole) = (Folder::new(), counting(&[5, 6, 7]));
    let mut real = whole.mapv(|value| (value - 30.0) / 7.0);
    real[[1, 2, 3]] = f64::NAN;
    let exact = [
        "a.npy", "a.npz", "a.mat", "a.hdr", "b.bil", "c.bip", "a.nii", "a.nii.gz", "a.tif", "a.tns", "a.csv",
        "a.tsv",
    ]
    .map(|name| (name, real.clone()));
    let pictures = [
        ("a.y4m", whole.clone()),
        ("frames/", whole * 300.0),
        ("a.png", counting(&[5, 6, 3])),
        ("b.png", counting(&[20, 30])),
        ("b.tif", counting(&[4, 5, 3, 2])),
    ];
    for (name, tensor) in exact.into_iter().chain(pictures) {
        let found = read(folder.write(name, &tensor.clone().into()), &ReadOptions::new())
            .unwrap()
            .into_dense()
            .unwrap();
        assert!(same(&found, &tensor), "{name}");
    }
    assert!(
        std::fs::read_dir(folder.path("")).unwrap().all(|file| !file
            .unwrap()
            .file_name()
            .to_string_lossy()
            .starts_with('.'))
    );
}

#[test]
fn npy_types_byte_orders_and_layouts() {
    let folder = Folder::new();
    let cases: [(&str, &[u8], [f64; 2]); 7] = [
        ("|b1", &[0, 1], [0.0, 1.0]),
        ("|i1", &[0xff, 2], [-1.0, 2.0]),
        (">i2", &[0xff, 0xfe, 1, 0], [-2.0, 256.0]),
        ("<u2", &[0xff, 0xfe, 1, 0], [65279.0, 1.0]),
        ("<f2", &[0, 0x3c, 0, 0xc1], [1.0, -2.5]),
        (">f4", &[0x3f, 0xc0, 0, 0, 0xc0, 0, 0, 0], [1.5, -2.0]),
        ("<u8", &[0, 0, 0, 0, 1, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0], [4294967296.0, 7.0]),
    ];
    for (descriptor, data, expected) in cases {
        let dataset = folder.read("a.npy", npy(descriptor, "False", "2,", data)).unwrap();
        assert_eq!(folder.read("b.npy", folder.written("c.npy", &dataset)).unwrap(), dataset);
        assert_eq!(dataset.into_dense().unwrap().into_flat().to_vec(), expected, "{descriptor}");
    }
    let fortran = folder.put("f.npy", npy("|u1", "True", "2, 3", &[0, 3, 1, 4, 2, 5]));
    assert_eq!(read(&fortran, &ReadOptions::new()).unwrap().into_dense().unwrap(), counting(&[2, 3]));
    assert_eq!(MappedArray::open(&fortran).unwrap().block(&[1], 1..3).unwrap(), array![4.0, 5.0].into_dyn());
}

#[test]
fn a_mapped_array_is_viewed_in_place_and_shared_by_slices() {
    let (folder, tensor) = (Folder::new(), counting(&[5, 3, 2]));
    let mapped = MappedArray::open(folder.write("a.npy", &tensor.clone().into())).unwrap();
    assert_eq!(
        (mapped.view().unwrap(), mapped.block(&[4], 1..3).unwrap().view()),
        (tensor.view(), tensor.slice(s![4, 1..3, ..]).into_dyn())
    );
    for name in ["a.npy", "a.tns", "a.mat"] {
        let share = read(folder.write(name, &tensor.clone().into()), &ReadOptions::new().share(1, 3))
            .unwrap()
            .into_dense()
            .unwrap();
        assert!(
            same(
                &share,
                &ndarray::ArrayD::from_shape_fn(tensor.raw_dim(), |at| if at[0] % 3 == 1 {
                    tensor[at]
                } else {
                    f64::NAN
                })
            ),
            "{name}"
        );
    }
}

#[test]
fn the_only_fitting_array_is_picked_and_several_are_listed() {
    let folder = Folder::new();
    let (matrix, vector, text) = (
        npy("|u1", "False", "2, 2", &[0, 1, 2, 3]),
        npy("|u1", "False", "3,", &[7; 3]),
        npy("<U1", "False", "", b"a\0\0\0"),
    );
    assert_eq!(
        folder.read("a.npz", npz(&[("name", &text), ("x", &matrix), ("bands", &vector)])).unwrap().shape(),
        [2, 2]
    );
    let refusal = folder.refusal("b.npz", npz(&[("x", &matrix), ("y", &matrix)]));
    assert!(refusal.contains("`x` ([2, 2]), `y` ([2, 2])"), "{refusal}");
    assert_eq!(read(folder.path("a.npz:bands"), &ReadOptions::new()).unwrap().shape(), [3]);
    assert!(
        read(folder.path("a.npz:name"), &ReadOptions::new()).unwrap_err().to_string().contains("is text")
    );
    assert!(
        folder.refusal("c.mat", [level4_mat("first"), level4_mat("second")].concat()).contains("`second`")
    );
    assert_eq!(
        read(folder.path("c.mat:second"), &ReadOptions::new()).unwrap().into_dense().unwrap(),
        counting(&[2, 3])
    );
}

#[test]
fn a_matrix_of_bands_by_pixels_folds_to_a_cube() {
    let (folder, matrix) = (Folder::new(), Dataset::from(counting(&[4, 6])));
    let plain = folder.written("plain.mat", &matrix);
    let cube = |path| read(path, &ReadOptions::new().shape(&[2, 3, 4])).unwrap().into_dense().unwrap();
    // Band 3 of the pixel in row 1 and column 0, which is pixel 1 by columns and pixel 3 by rows.
    assert_eq!(
        (
            cube(folder.put("a.mat", compressed_mat(&plain, 0)))[[1, 0, 3]],
            cube(folder.write("a.npy", &matrix))[[1, 0, 3]]
        ),
        (19.0, 21.0)
    );
}

#[test]
fn envi_offsets_ignored_values_and_wavelengths() {
    let folder = Folder::new();
    folder.put("scene", [9, 9, 9, 0, 1, 0, 2, 0xff, 0xff, 0, 4]);
    let header = "ENVI\r\nsamples = 2\r\nLines=1\r\nbands = 2\r\nheader offset = 3\r\ndata type = 2\r\ninterleave = BIL\r\nbyte order = 1\r\n\
                  data ignore value = -1\r\nwavelength = {\r\n 400.5,\r\n 410}\r\nmap info = {UTM, 1, 1}\r\n";
    let dataset = folder.read("scene.hdr", header).unwrap();
    assert!(same(&dataset.clone().into_dense().unwrap(), &array![[[1.0, f64::NAN], [2.0, 4.0]]].into_dyn()));
    let written = String::from_utf8(folder.written("out.hdr", &dataset)).unwrap();
    assert!(
        written.contains("wavelength = {\n400.5,\n410}")
            && written.contains("map info = {UTM, 1, 1}")
            && !written.contains("ignore")
    );
}

#[test]
fn nifti_is_scaled_and_keeps_its_affine() {
    let folder = Folder::new();
    let mut bytes = folder.written("a.nii", &counting(&[2, 3, 2]).into());
    bytes[112..120].copy_from_slice(&[0.5_f32, 10.0].map(f32::to_le_bytes).concat());
    bytes[280..328].fill(0x3f);
    let dataset = folder.read("b.nii", &bytes).unwrap();
    assert_eq!(folder.written("c.nii", &dataset)[280..328], [0x3f; 48]);
    assert_eq!(
        read(folder.path("c.nii"), &ReadOptions::new()).unwrap().into_dense().unwrap(),
        counting(&[2, 3, 2]) * 0.5 + 10.0
    );
}

#[test]
fn a_video_keeps_its_colour_and_frames_come_in_natural_order() {
    let folder = Folder::new();
    let clip = b"YUV4MPEG2 W2 H2 F30:1 C420jpeg\nFRAME\nabcdUVFRAME\nefghuv";
    let dataset = folder.read("a.y4m", clip).unwrap();
    assert_eq!(folder.written("b.y4m", &dataset), clip);
    assert_eq!(dataset.into_dense().unwrap()[[1, 0, 1]], f64::from(b'g'));
    std::fs::create_dir(folder.path("frames")).unwrap();
    for number in [10, 2, 1] {
        folder.write(&format!("frames/f{number}.png"), &(counting(&[1, 1]) + f64::from(number)).into());
    }
    assert_eq!(
        read(folder.path("frames"), &ReadOptions::new()).unwrap().into_dense().unwrap().into_flat(),
        array![1.0, 2.0, 10.0]
    );
}

#[test]
fn outputs_are_checked_early_and_a_failure_leaves_nothing() {
    let folder = Folder::new();
    assert!(Output::create(folder.path("no/such/a.npy")).unwrap_err().to_string().contains("does not exist"));
    let check = |name, shape: &[usize]| {
        Output::create(folder.path(name)).unwrap().check_dense(shape).unwrap_err().to_string()
    };
    assert!(
        check("a.xyz", &[2, 2]).contains("not known")
            && check("a.png", &[9, 9, 9]).contains("PNG")
            && check("a.npy", &[20_000; 3]).contains("GB")
    );
    assert!(Output::create(folder.path("a.png")).unwrap().write(&(counting(&[3, 3]) - 5.0).into()).is_err());
    drop(Output::create(folder.path("a.hdr")).unwrap().write(&counting(&[3, 3]).into()).unwrap());
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 0);
}
