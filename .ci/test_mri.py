"""MRI against the reference table, and against BART in both directions. Times are left to `cargo xtask compare mri`."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "benches/peers"))
from bart import read, write

SERIES = [f"{name}-{mask}" for name in ("dce", "cine", "pincat", "brain_t2", "rat_cine") for mask in ("cart8", "rad16")]
FOURIER = ["recover", "--instrument", "fourier", "--json", "--measurements"]


def bart(*commands):
    for command in commands:
        subprocess.run(["bart", *command.split()], check=True, capture_output=True)


def cfl(name):
    return read(Path(name))


def error(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


def fft(images, axes):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


@pytest.mark.parametrize("case", [*SERIES, "dce-rad16-noisy", "coils-cart4", "coils-vd6", "radial"])
def test_each_case_is_accurate_and_knows_its_error(recovery, case):
    (task,) = recovery.tasks(f"mri-{case}")
    result, summary = recovery.solve(os.environ["RETENSOR"], task)
    assert recovery.relative(result, task.truth) <= recovery.TARGETS[f"mri-{case}"][0]
    assert 0.5 <= recovery.relative(result, task.truth) / summary["estimated_error"] <= 2


@pytest.mark.parametrize("mask", ["cart4", "vd6"])
def test_estimated_maps_do_as_well_as_barts(recovery, mask):
    (task,) = recovery.tasks(f"mri-coils-{mask}")

    def of_magnitude():
        return recovery.relative(abs(recovery.solve(os.environ["RETENSOR"], task)[0]) + 0j, abs(task.truth) + 0j)

    given = of_magnitude()
    task.arguments[-1] = "auto"
    assert of_magnitude() < 1.05 * given


@pytest.mark.parametrize("shape", [(32, 48), (33, 27), (15, 16, 9)])
def test_the_centred_transform_is_barts(run, shape):
    image = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    write(Path("image"), image, range(len(shape)))
    bart("fft -u 7 image kspace")
    run(*FOURIER, "kspace.cfl", "--noise", 0, "-o", "ours.cfl")
    assert error(cfl("ours"), image) < 1e-4
    bart("fft -u 7 ours again", "nrmse -t 0.0001 kspace again")


def test_barts_nufft_is_inverted_and_takes_our_result_back_to_its_samples(run):
    bart("phantom -x 64 image", "traj -r -x 128 -y 45 fine", "scale 0.5 fine path", "nufft path image kspace")
    run(*FOURIER, "kspace.cfl", "--trajectory", "path.cfl", "--shape", "64,64", "-o", "ours.cfl")
    bart("nufft path ours again", "nrmse -t 0.01 kspace again")
    bart("ones 2 64 64 ones", "pics -w 1 -e -t path kspace ones theirs")
    assert error(cfl("ours"), cfl("image")) < error(cfl("theirs"), cfl("image"))
    # Its NUFFT is 0.2% off here, so our own samples are set beside its exact sum.
    bart("nufft -s path image sum", f"scale {1 / 64} sum exact")
    run(*FOURIER, "exact.cfl", "--trajectory", "path.cfl", "-o", "ours.cfl")
    simulated = run(
        "recover", "--instrument", "fourier", "--json", "--simulate", "image.cfl", "--trajectory", "path.cfl"
    )
    assert simulated["relative_error"] == pytest.approx(error(cfl("ours"), cfl("image")), rel=0.1)


def test_barts_maps_serve_us_and_ours_agree_with_them(run):
    bart("phantom -x 96 -s 8 -k full", "fft -u -i 3 full coils", "rss 8 coils truth")
    columns = (np.random.default_rng(0).random(96) < 0.25) | (abs(np.arange(96) - 48) <= 10)
    write(Path("kspace"), cfl("full") * columns[:, None], (0, 1, 3))
    bart("ecalib -m 2 kspace sets", "slice 4 0 sets maps", "pics -S -R W:3:0:0.003 kspace maps theirs")
    summary = run(*FOURIER, "kspace.cfl", "--coils", "sets.cfl", "-o", "given.cfl")
    assert any("first of the 2 sets" in warning for warning in summary["warnings"])
    run(*FOURIER, "kspace.cfl", "--coils", "auto", "-o", "auto.cfl", "--report", "r.html")
    theirs, given, auto = (error(abs(cfl(name)), abs(cfl("truth"))) for name in ("theirs", "given", "auto"))
    assert given < theirs and auto < 1.1 * given
    # BART's own forward model takes our image to the samples.
    bart("fmac given maps seen", "fft -u 3 seen again")
    assert error(cfl("again")[:, columns], cfl("full")[:, columns]) < 0.05


def test_a_series_keeps_barts_dimensions(run):
    series = np.ones((24, 20, 1, 1)) * np.arange(1, 7)[:, None] * [1, 1j]
    write(Path("kspace"), fft(series + np.eye(24, 20)[..., None, None], (0, 1)), (0, 1, 10, 13))
    run(*FOURIER, "kspace.cfl", "-o", "ours.cfl")
    assert (
        Path("ours.hdr").read_text().splitlines()[1].split() == Path("kspace.hdr").read_text().splitlines()[1].split()
    )


def test_a_fastmri_file_needs_no_flags_for_its_coils_mask_and_crop(run):
    bart("phantom -x 64 -s 4 coils")
    images = (
        np.pad(np.moveaxis(cfl("coils"), -1, 0), [(0, 0), (32, 32), (3, 3)])
        * np.array([1e-9, 3e-9])[:, None, None, None]
    )
    mask = (np.arange(70) % 3 == 0) | (abs(np.arange(70) - 35) < 8)
    with h5py.File("scan.h5", "w") as file:
        file["kspace"], file["mask"] = fft(images, (2, 3)).astype(np.complex64), mask.astype(np.float32)
        size = "<reconSpace><matrixSize><x>64</x><y>64</y><z>1</z></matrixSize></reconSpace>"
        file["ismrmrd_header"] = f"<ismrmrdHeader><encoding>{size}</encoding></ismrmrdHeader>"
    summary = run(*FOURIER, "scan.h5", "-o", "ours.npy")
    assert summary["measurements"] == 2 * 4 * 128 * mask.sum()
    assert error(abs(np.load("ours.npy")), np.linalg.norm(images, axis=1)[:, 32:96, 3:67]) < 0.1


def test_bad_input_is_refused_with_the_way_out(run):
    bart("phantom -x 32 -s 4 -k kspace", "phantom -x 24 -S 4 small", "traj -r -x 32 -y 9 path")
    np.save("corners.npy", np.fft.ifftshift(cfl("kspace"), (0, 1)))
    np.save("real.npy", abs(cfl("kspace")))
    for words, arguments in {
        "fftshift": ["corners.npy", "--coils", "auto"],
        "--simulate": ["real.npy"],
        "coil maps": ["kspace.cfl", "--coils", "small.cfl"],
        "trajectory": ["kspace.cfl", "--trajectory", "path.cfl"],
        "takes none": ["kspace.cfl", "--model", "cp"],
        "no --shift": ["kspace.cfl", "--shift", 1],
    }.items():
        assert words in run(*FOURIER, *arguments, fails=True)
