"""Files written by other tools, and ours read back by them."""

import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import spectral
from PIL import Image


@pytest.fixture
def read(run):
    def read(path, *flags):
        run("convert", path, "-o", "read.npy", *flags)
        return np.load("read.npy")

    return read


def test_matlab_files_equal_what_scipy_reads(shared, run, read):
    compared = 0
    for path in sorted((shared / "formats/mat").glob("*.mat")):
        if "hdf5" in path.name:
            assert np.allclose(read(path), [np.arange(9) * np.pi / 4])
            continue
        variables = scipy.io.loadmat(str(path).replace("_v7.3", "_v7"))
        for name, value in variables.items():
            if name.startswith("__") or np.size(value) == 0:
                continue
            kinds = "biuf" if scipy.sparse.issparse(value) else "biufc"
            value = value.toarray() if scipy.sparse.issparse(value) else value
            if isinstance(value, np.ndarray) and value.dtype.kind in kinds:
                assert np.array_equal(read(f"{path}:{name}"), value), (path, name)
                compared += 1
            else:
                message = run("info", f"{path}:{name}", fails=True)
                assert ("complex" if np.iscomplexobj(value) and value.dtype.kind == "c" else name) in message
    assert compared > 50


def test_envi_nifti_and_frostt_files(shared, read):
    headers, volumes = list((shared / "formats/envi").glob("*.hdr")), list((shared / "formats/nifti").iterdir())
    assert len(headers) == 7 and len(volumes) == 5
    for header in headers:
        assert np.array_equal(read(header), np.load(shared / "formats/envi/expected_7x5x11.npy")), header
    for volume in [*volumes, shared / "data/colin27.nii.gz"]:
        assert np.allclose(read(volume), nibabel.load(volume).get_fdata(), rtol=1e-14, atol=0), volume
    lists = shared / "formats/tns"
    assert np.array_equal(read(lists / "small4_zeroidx.tns"), read(lists / "small4.tns"), equal_nan=True)


def test_a_matrix_of_bands_by_pixels_folds_to_the_scene(shared, read):
    cube = read(shared / "data/jasperRidge2_R198.mat", "--shape", "100,100,198")
    assert np.array_equal(
        cube, scipy.io.loadmat(shared / "data/jasperRidge2_R198.mat")["Y"].T.reshape(100, 100, 198, order="F")
    )


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", "u2", "i4", ">u8", "f2", ">f4", "f8"])
def test_other_tools_read_back_what_we_write(run, dtype):
    x = np.asfortranarray((np.random.default_rng(0).random((4, 5, 6)) * 100 * (np.arange(6) > 0)).astype(dtype))
    np.savez_compressed("x.npz", cube=x)
    for name in ["y.npy", "y.npz", "y.mat", "y.nii", "y.nii.gz", "y.hdr", "y.tif"]:
        run("convert", "x.npz", "-o", name)
    copies = [
        np.load("y.npy"),
        np.load("y.npz")["cube"],
        scipy.io.loadmat("y.mat")["cube"],
        spectral.open_image("y.hdr").open_memmap(),
    ]
    assert all(
        np.array_equal(copy, x)
        for copy in [*copies, nibabel.load("y.nii").get_fdata(), nibabel.load("y.nii.gz").get_fdata()]
    )


def test_pictures_match_pillow(run, read):
    random = np.random.default_rng(0)
    for name in ["a.png", "a.tif"]:
        for pixels in [
            random.integers(256, size=(5, 7, 3), dtype=np.uint8),
            random.integers(65536, size=(5, 7), dtype=np.uint16),
        ]:
            Image.fromarray(pixels).save(name)
            run("convert", name, "-o", f"b{name}")
            assert np.array_equal(read(name), pixels) and np.array_equal(np.asarray(Image.open(f"b{name}")), pixels)


def test_the_affine_and_the_wavelengths_survive_a_job(shared, run):
    for name in ["anatomical.nii", "functional.nii", "example_nifti2.nii.gz"]:
        run("decompose", shared / "formats/nifti" / name, "--tol", "1e-9", "-o", "out.nii.gz", "--quiet")
        source, copy = nibabel.load(shared / "formats/nifti" / name), nibabel.load("out.nii.gz")
        assert np.array_equal(copy.affine, source.affine) and np.allclose(
            copy.get_fdata(), source.get_fdata(), atol=1e-4
        )
    wavelengths = [400.0, 410.5, 420.0]
    spectral.envi.save_image("in.hdr", np.ones((4, 5, 3), np.int16), metadata={"wavelength": wavelengths})
    run("complete", "in.hdr", "-o", "out.hdr", "--quiet")
    assert spectral.open_image("out.hdr").bands.centers == wavelengths
