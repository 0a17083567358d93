"""Complex values as NumPy, SciPy, h5py, nibabel and BART write and read them."""

import shutil
import subprocess

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from PIL import Image

needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")


def draw(shape=(5, 4, 3), dtype="c8"):
    parts = np.random.default_rng(0).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1]).astype(dtype)


def bart(line):
    return subprocess.run(["bart", *line.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def check(run):
    def check(path, expected):
        run("convert", path, "-o", "read.npy")
        found = np.load("read.npy")
        assert found.dtype == expected.dtype.newbyteorder("=") and np.array_equal(found, expected), path

    return check


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16", ">c16"])
def test_we_read_what_others_write(check, dtype):
    values = draw(dtype=dtype)
    np.save("c.npy", values)
    np.save("f.npy", np.asfortranarray(values))
    np.savez_compressed("a.npz", kspace=values, mask=np.ones((5, 4)))
    scipy.io.savemat("plain.mat", {"z": values})
    scipy.io.savemat("packed.mat", {"z": values, "n": 3}, do_compression=True)
    header = nibabel.Nifti1Header(endianness=dtype[0])
    header.set_data_dtype(dtype)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4), header), "a.nii.gz")
    nibabel.save(nibabel.Nifti2Image(values, np.eye(4)), "a.nii")
    with h5py.File("a.h5", "w") as file:
        file["plain"] = values
        file.create_dataset("group/packed", data=values, chunks=(2, 3, 2), compression="gzip", shuffle=True)
    for name in [
        "c.npy",
        "f.npy",
        "a.npz",
        "plain.mat",
        "packed.mat",
        "a.nii.gz",
        "a.nii",
        "a.h5:plain",
        "a.h5:group/packed",
    ]:
        check(name, values)
    scipy.io.savemat("old.mat", {"z": values[0]}, format="4")
    check("old.mat", values[0])


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_matlab_73_has_its_axes_reversed_after_a_block_of_its_own(check, compression):
    values = draw((70, 90, 110))
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        records = np.ascontiguousarray(values.T).view([("real", "f4"), ("imag", "f4")])
        file.create_dataset("z", data=records, compression=compression).attrs["MATLAB_class"] = np.bytes_("single")
    check("a.mat", values)


@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_others_read_what_we_write(run, dtype):
    values = draw(dtype=dtype)
    np.save("in.npy", np.asfortranarray(values))
    for name, read in {
        "a.npz": lambda name: np.load(name)["tensor"],
        "a.mat": lambda name: scipy.io.loadmat(name)["tensor"],
        "a.h5": lambda name: h5py.File(name)["tensor"][...],
        "a.nii.gz": lambda name: np.asarray(nibabel.load(name).dataobj),
    }.items():
        run("convert", "in.npy", "-o", name)
        assert read(name).dtype == dtype and np.array_equal(read(name), values), name
    run("convert", "in.npy", "-o", "a.tif")
    run("convert", "a.tif", "-o", "sizes.npy")
    assert np.allclose(np.load("sizes.npy"), abs(values), rtol=1e-6)
    np.save("picture.npy", np.full((4, 4), 30 - 40j))
    run("convert", "picture.npy", "-o", "a.png")
    assert (np.asarray(Image.open("a.png")) == 50).all()


@pytest.mark.parametrize("coils", [(), (3,)])
@pytest.mark.parametrize("mask_type", ["f4", "?"])
def test_fastmri(run, check, coils, mask_type):
    values = draw((2, *coils, 8, 6))
    size = "<{0}><matrixSize><x>{1}</x><y>{2}</y><z>1</z></matrixSize></{0}>".format
    with h5py.File("a.h5", "w") as file:
        file["kspace"], file["reconstruction_rss"] = values, np.zeros((2, 4, 5), "f4")
        file["mask"] = np.array([1, 0, 1, 1, 0, 1], mask_type)
        file["ismrmrd_header"] = f"<encoding>{size('encodedSpace', 8, 6)}{size('reconSpace', 4, 5)}</encoding>".encode()
    summary = run("info", "a.h5", "--json")
    assert summary["mode_names"] == ["slice", *["coil"] * len(coils), "row", "column"]
    assert (summary["shape"], summary["sampled_columns"], summary["crop"]) == (list(values.shape), 4, [4, 5])
    assert not summary["warnings"]
    check("a.h5", values)


@needs_bart
def test_we_read_what_bart_writes(run, check):
    for step in ["0 2 rows", "3 3 coils", "10 4 frames"]:
        bart(f"index {step}")
    for name, others in {"rows": "3 3,10 4", "coils": "0 2,10 4", "frames": "0 2,3 3"}.items():
        for other in others.split(","):
            bart(f"repmat {other} {name} wider")
            bart(f"copy wider {name}")
    bart("saxpy 10 coils rows real")
    bart("saxpy 1i frames real both")
    row, coil, frame = np.indices((2, 3, 4))
    check("both.hdr", (row + 10 * coil + 1j * frame).astype("c8"))
    assert run("info", "both.cfl", "--json")["mode_names"] == ["row", "coil", "frame"]


@needs_bart
def test_bart_reads_what_we_write(run):
    values = draw((2, 3, 5, 4))
    with h5py.File("a.h5", "w") as file:
        file["kspace"] = values
    run("convert", "a.h5", "-o", "a.cfl")
    assert [int(bart(f"show -d {dimension} a")) for dimension in (13, 3, 0, 1)] == [2, 3, 5, 4]
    bart("slice 13 1 3 2 0 3 a row")
    assert np.allclose([complex(word.replace("i", "j")) for word in bart("show row").split()], values[1, 2, 3])
