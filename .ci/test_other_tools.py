"""Awkward files from GDAL, tifffile, SciPy and pandas, read here and by those tools."""

import numpy as np
import pytest
import rasterio
import tifffile

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def by_gdal(path):
    with rasterio.open(path) as file:
        return np.moveaxis(file.read(masked=True).astype(float).filled(np.nan), 0, -1).squeeze()


def by_us(run, path):
    run("convert", path, "-o", "read.npy")
    return np.load("read.npy")


@pytest.mark.parametrize(
    "name",
    [
        *(f"geotiff-nodata/{name}.tif" for name in ["stack", "by_band", "internal_mask"]),
        *(f"geotiff-sparse/{name}.tif" for name in ["sparse", "sparse3"]),
        *(f"envi-layout-fields/{name}.img" for name in ["fo", "gz", "gzn"]),
        "envi-ignore-rounded/f.img",
        "misleading-refusals/mask.tif",
    ],
)
def test_rasters_and_their_copies_equal_what_gdal_reads(shared, run, name):
    path = shared / "cases" / name
    run("convert", path, "-o", f"copy{path.suffix}")
    for found in [by_us(run, path).squeeze(), by_gdal(f"copy{path.suffix}")]:
        assert np.array_equal(found, by_gdal(path), equal_nan=True)


@pytest.mark.parametrize("interleave", ["band", "pixel"])
@pytest.mark.parametrize("blocks", [{"blockysize": 7}, {"tiled": True, "blockxsize": 16, "blockysize": 32}])
def test_a_completed_geotiff_keeps_its_bands_and_its_place(run, interleave, blocks):
    truth = np.einsum("b,y,x->byx", np.arange(1, 6), np.arange(1, 41), np.arange(1, 38)).astype("i2")
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "nodata": -9999}
    layout = {"interleave": interleave, "compress": "deflate", "predictor": 2, **blocks}
    with rasterio.open("in.tif", "w", "GTiff", 37, 40, 5, dtype="int16", **place, **layout) as file:
        file.write(np.where(np.random.default_rng(0).random(truth.shape) < 0.2, -9999, truth))
    run("complete", "in.tif", "-o", "out.tif", "-q")
    with rasterio.open("out.tif") as file:
        assert all(getattr(file, name) == value for name, value in place.items())
        assert np.allclose(file.read(), truth, atol=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        *(f"tiff-colour/{name}.tif" for name in ["cmyk", "miw", "miw2"]),
        *(f"tiff-pages-become-colour/{name}.tif" for name in ["i2", "p3", "p4"]),
        *(f"stacks-first-frame-only/{name}.tif" for name in ["hyper", "trunc"]),
    ],
)
def test_a_copy_of_a_tiff_is_the_same_to_tifffile(shared, run, name):
    run("convert", shared / "cases" / name, "-o", "copy.tif")
    with tifffile.TiffFile(shared / "cases" / name) as source, tifffile.TiffFile("copy.tif") as copy:
        assert np.array_equal(copy.asarray(), source.asarray()) and copy.asarray().dtype == source.asarray().dtype
        assert copy.pages[0].photometric == source.pages[0].photometric


def test_jpeg_colours_and_one_large_strip(shared, run):
    path = shared / "cases/tiff-colour/ycc.tif"
    assert np.abs(by_us(run, path) - by_gdal(path)).max() <= 3
    tifffile.imwrite("large.tif", np.full((5900, 5900), 2, "f4"), rowsperstrip=5900)
    assert run("info", "large.tif", "--json")["min"] == 2


def test_dates_as_pandas_writes_them_come_in_time_order(shared, run):
    tables = sorted((shared / "cases/csv-dates-misordered").glob("*.csv"))
    assert len(tables) == 7
    for table in tables:
        ranks = by_us(run, table)[:, 0]
        assert np.array_equal(ranks, np.arange(len(ranks)) + 0.5), table


@pytest.mark.parametrize(
    ("name", "shape", "warning"),
    [
        ("csv-keys-merged/ids.csv", [4, 3], None),
        ("csv-label-variants/nbsp.csv", [6, 3, 2], None),
        ("csv-label-variants/nfd-once.csv", [6, 3, 2], None),
        ("toolbox-object/exported.tns", [4, 5, 6], None),
        ("csv-pandas-header-as-data/ser.csv", [2, 2], "header"),
        ("stacks-first-frame-only/anim.png", [8, 9], "5 frames"),
        ("toolbox-object/object_and_matrix.mat", [4, 3], "`X` (an object)"),
        ("wrong-array-picked/cx.mat", [5, 6, 7], None),
    ],
)
def test_what_was_read_is_said(shared, run, name, shape, warning):
    summary = run("info", shared / "cases" / name, "--json")
    assert summary["shape"] == shape
    assert warning in summary["warnings"][0] if warning else not summary["warnings"]
