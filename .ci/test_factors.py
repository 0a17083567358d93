"""Unmixing of real scenes, sparse counts, and planted CP tensors."""

import numpy as np
import pytest
import rasterio
import retensor
from scipy.optimize import linear_sum_assignment


@pytest.mark.parametrize(("name", "angle", "rmse"), [("samson", 0.035, 0.04), ("jasper", 0.06, 0.07)])
def test_real_scenes_give_their_reference_materials(shared, run, name, angle, rmse):
    spectra, maps = (np.load(shared / f"data/{name}_{part}.npy") for part in ("endmembers", "abundances"))
    count = spectra.shape[1]
    run("unmix", shared / f"data/{name}.npy", "--materials", count, "--save-model", "m.npz", "-q")
    found = np.load("m.npz")
    own, reference = (columns / np.linalg.norm(columns, axis=0) for columns in (found["spectra"], spectra))
    angles = np.arccos(reference.T @ own)
    pairs = linear_sum_assignment(angles)
    maps = maps if len(maps) == count else np.moveaxis(maps, 2, 0)
    assert angles[pairs].mean() <= angle and np.sqrt(np.mean((found["abundances"][pairs[1]] - maps) ** 2)) <= rmse


def test_maps_keep_a_geotiffs_place_and_its_border(shared, run):
    scene = np.moveaxis(np.load(shared / "data/samson.npy"), 2, 0).astype("f4")
    scene[:, :5] = -9999
    place = {"crs": rasterio.CRS.from_epsg(32611), "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open("in.tif", "w", "GTiff", 95, 95, len(scene), dtype="float32", nodata=-9999, **place) as file:
        file.write(scene)
    assert run("unmix", "in.tif", "--materials", 3, "-o", "maps.tif", "--json")["pixels_without_data"] == 5 * 95
    with rasterio.open("maps.tif") as file:
        sums = file.read(masked=True).sum(axis=0)
        assert (file.crs, file.transform, file.count) == (*place.values(), 3)
        assert sums.mask[:5].all() and np.allclose(sums[5:].filled(0), 1)


def test_a_list_of_counts_is_fitted_as_its_dense_tensor_is(shared, run):
    folder = shared / "cases/count-tns"
    sparse, dense = (
        run("decompose", folder / name, "--rank", 2, "--nonneg", "--json")["residual"]
        for name in ("in.tns", "truth.npy")
    )
    assert sparse == pytest.approx(dense, rel=1e-3)


@pytest.mark.parametrize("seed", range(200))
def test_planted_cp_is_recovered_from_4_to_100_entries_for_each_unknown(seed):
    random = np.random.default_rng(7000 + seed)
    while True:
        shape, rank = random.integers(30, 151, 3), int(random.integers(5, 31))
        count = int(np.exp(random.uniform(np.log(4), np.log(100))) * rank * (shape.sum() - 2))
        if count < 0.9 * shape.prod():
            break
    truth = np.einsum("ir,jr,kr->ijk", *[random.standard_normal((size, rank)) for size in shape], optimize=True)
    seen = np.zeros(truth.shape, bool)
    seen.flat[random.choice(truth.size, count, replace=False)] = True
    found = retensor.complete(np.where(seen, truth, np.nan), rank=rank, seed=seed).tensor
    assert np.linalg.norm(found - truth) <= 1e-5 * np.linalg.norm(truth)
