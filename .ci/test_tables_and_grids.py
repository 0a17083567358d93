"""Wide tables, workbooks, NetCDF, HDF5, GeoTIFF and JPEG, against the tools that people open them with."""

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import xarray as xr
from PIL import Image

# A twentieth of the waves' amplitude: a fill in the wrong cell would miss by more.
NEAR = 0.25


def smooth(*shape):
    waves = np.meshgrid(*(np.linspace(0, 3, size) for size in shape), indexing="ij")
    return 20 + 5 * np.sin(sum(waves))


def gaps(shape, share=0.2):
    return np.random.default_rng(0).random(shape) < share


@pytest.fixture
def sensors():
    times = pd.date_range("2024-02-27", periods=120, freq="h", name="time")
    truth = pd.DataFrame(smooth(120, 4).round(2), times, ["a", "b", "Température", "d"])
    given = truth.mask(gaps(truth.shape))
    given.insert(2, "note", ["007", "=1+1", "ok"] * 40)
    return truth, given.drop(times[[5, 50, 51]])


@pytest.mark.parametrize(
    "dialect",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "date_format": "%d.%m.%Y %H:%M"},
        {"sep": "\t", "encoding": "utf-16", "date_format": "%m/%d/%Y %I:%M %p", "lineterminator": "\r\n"},
        {"sep": "|", "na_rep": "NaN", "date_format": "%d-%b-%Y %H:%M:%S"},
    ],
)
def test_pandas_reads_back_a_wide_table_in_any_dialect(run, sensors, dialect):
    truth, given = sensors
    given.to_csv("in.csv", **dialect)
    run("complete", "in.csv", "-o", "out.csv", "-q")
    own = {name: dialect[name] for name in ("sep", "decimal", "date_format") if name in dialect}
    own["sep"] = own.get("sep", ",").replace("\t", ",")
    out = pd.read_csv("out.csv", index_col=0, parse_dates=True, **own)
    assert list(out.index) == list(truth.index) and list(out) == list(given)
    numbers = given.drop(columns="note")
    assert out.loc[given.index, list(truth)].where(numbers.notna()).equals(numbers.set_axis(out.loc[given.index].index))
    assert np.abs(out[list(truth)].to_numpy() - truth.to_numpy()).max() < NEAR


def test_openpyxl_reads_back_a_workbook_with_its_fills_coloured(run, sensors):
    truth, given = sensors
    book = openpyxl.Workbook()
    book.active.title = "Readings"
    for row in [["Station 4"], [], ["time", *given], *given.astype(object).where(given.notna(), None).itertuples()]:
        book.active.append([*row])
    for cell in book.active["D"]:
        cell.data_type = "s" if cell.value else cell.data_type
    book.save("in.xlsx")
    run("complete", "in.xlsx", "-o", "out.xlsx", "-q")
    title, header, *rows = [row for row in openpyxl.load_workbook("out.xlsx")["Readings"] if row[0].value]
    assert title[0].value == "Station 4" and [cell.value for cell in header] == ["time", *given]
    assert [row[0].value for row in rows] == list(truth.index)
    for row, (_, own) in zip(rows, given.reindex(truth.index).iterrows(), strict=True):
        for cell, (name, value) in zip(row[1:], own.items(), strict=True):
            assert (cell.fill.fill_type == "solid") == (name != "note" and pd.isna(value))
            if pd.notna(value):
                assert cell.value == value and cell.data_type == ("s" if name == "note" else "n")
            elif name != "note":
                assert cell.value == pytest.approx(truth.loc[own.name, name], abs=NEAR)


def test_a_table_that_would_grow_enormously_is_questioned(run):
    keys = np.random.default_rng(0).integers(400, size=(500, 3))
    pd.DataFrame(keys, columns=["user", "item", "code"]).assign(value=1.5).to_csv("in.csv", index=False)
    for command in ["complete", "convert"]:
        assert "--layout long" in run(command, "in.csv", "-o", "out.npy", fails=True)
    assert run("complete", "in.csv", "--rank", 1, "--json")["observed"] == 500


def assert_same_but_for(variable, first, second):
    with netCDF4.Dataset(first) as before, netCDF4.Dataset(second) as after:
        assert before.file_format == after.file_format
        sizes = [
            {name: (len(own), own.isunlimited()) for name, own in file.dimensions.items()} for file in (before, after)
        ]
        assert sizes[0] == sizes[1] and set(before.variables) == set(after.variables)
        for own, other in [(before, after), *((before[name], after[name]) for name in before.variables)]:
            np.testing.assert_equal(own.__dict__, other.__dict__)
        for name, own in before.variables.items():
            assert (own.dtype, own.dimensions) == (after[name].dtype, after[name].dimensions)
            assert name == variable or np.ma.allequal(own[:], after[name][:])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC", "NETCDF4"])
def test_xarray_reads_back_a_grid_whose_land_stays_missing(run, kind):
    truth, land = smooth(12, 10, 14), np.add.outer(np.arange(10), np.arange(14)) < 4
    coordinates = {"time": pd.date_range("2024-01-01", periods=12), "lat": np.arange(10.0), "lon": np.arange(14.0)}
    given = xr.DataArray(np.where(gaps(truth.shape) | land, np.nan, truth), coordinates, attrs={"units": "°C"})
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 20.0, "_FillValue": -999, "zlib": "4" in kind[:7]}
    grid = xr.Dataset({"sst": given, "depth": given.lat * 2}, attrs={"title": "A sea"})
    grid.to_netcdf("in.nc", format=kind, encoding={"sst": packing, "time": {"dtype": "i4"}}, unlimited_dims=["time"])
    assert run("complete", "in.nc", "-o", "out.nc", "--json")["units"] == "°C"
    assert_same_but_for("sst", "in.nc", "out.nc")
    before, after = xr.load_dataset("in.nc").sst, xr.load_dataset("out.nc").sst
    assert after.where(before.notnull()).identical(before) and (after.isnull().to_numpy() == land).all()
    assert abs(after - truth).max() < 0.1
    run("complete", "in.nc:sst", "-o", "all.nc", "--fill-unobserved", "-q")
    assert xr.load_dataset("all.nc").sst.notnull().all()


def test_netcdf_groups_and_text_survive_and_any_tensor_can_be_written(run):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("site", 3)
        file.createVariable("site", str, "site")[:] = np.array(["Köln", "b", "c"], object)
        group = file.createGroup("air")
        group.note = "inner"
        group.createDimension("step", 30)
        group.createVariable("t", "f4", ("step", "site"))[:] = np.ma.array(smooth(30, 3), mask=gaps((30, 3)))
    run("complete", "in.nc:air/t", "-o", "out.nc", "-q")
    with netCDF4.Dataset("out.nc") as file:
        assert list(file["site"][:]) == ["Köln", "b", "c"] and file["air"].note == "inner"
        assert np.allclose(file["air/t"][:].filled(np.nan), smooth(30, 3), atol=NEAR)
    np.save("in.npy", smooth(4, 5, 6))
    run("convert", "in.npy", "-o", "plain.nc")
    assert np.array_equal(xr.load_dataarray("plain.nc"), smooth(4, 5, 6))


@pytest.mark.parametrize("storage", [{}, {"chunks": (4, 5, 6), "compression": "gzip", "shuffle": True}])
@pytest.mark.parametrize("version", ["earliest", "v110"])
def test_h5py_reads_back_a_dataset_and_its_neighbours(run, storage, version):
    truth = smooth(8, 10, 12)
    with h5py.File("in.h5", "w", libver=version) as file:
        file.create_dataset("run/cube", data=np.where(gaps(truth.shape), np.nan, truth), **storage).attrs["units"] = "K"
        file["run/other"], file.attrs["title"] = np.eye(3), "A run"
    run("complete", "in.h5:/run/cube", "-o", "out.h5", "-q")
    with h5py.File("out.h5") as file:
        assert np.allclose(file["run/cube"], truth, atol=1e-6) and file["run/cube"].attrs["units"] == "K"
        assert np.array_equal(file["run/other"], np.eye(3)) and file.attrs["title"] == "A run"


def test_the_newest_compressed_hdf5_is_read(run):
    with h5py.File("in.h5", "w", libver="latest") as file:
        file.create_dataset("run/cube", data=smooth(8, 10, 12), chunks=(4, 5, 6), compression="gzip")
    run("convert", "in.h5", "-o", "out.h5")
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["cube"], smooth(8, 10, 12))


def test_rasterio_reads_back_a_time_series_of_geotiffs(run, tmp_path):
    truth, land = smooth(8, 12, 14).astype("f4"), np.add.outer(np.arange(12), np.arange(14)) < 5
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "nodata": -9999}
    (tmp_path / "in").mkdir()
    for day, scene in enumerate(np.where(gaps(truth.shape) | land, -9999, truth)):
        with rasterio.open(f"in/{day}.tif", "w", "GTiff", 14, 12, 1, dtype="float32", **place) as file:
            file.write(scene, 1)
    run("complete", "in", "-o", "out/", "-q")
    for day, scene in enumerate(truth):
        with rasterio.open(f"out/{day}.tif") as file:
            filled = file.read(1, masked=True)
            assert {name: getattr(file, name) for name in place} == place
        assert (filled.mask == land).all() and abs(filled - scene).max() < 0.01


@pytest.mark.parametrize(("mode", "progressive"), [("L", False), ("RGB", False), ("RGB", True)])
def test_jpeg_is_what_pillow_reads(run, mode, progressive):
    Image.fromarray((9 * smooth(37, 50, 3)).astype("u1")).convert(mode).save("in.jpg", progressive=progressive)
    run("convert", "in.jpg", "-o", "out.npy")
    assert np.abs(np.load("out.npy") - np.asarray(Image.open("in.jpg"), float)).mean() < 1
    assert ".png" in run("convert", "in.jpg", "-o", "out.jpg", fails=True)


@pytest.mark.parametrize("name", ["blank", "na_two_sensors", "na_six_sensors", "bare_matrix"])
def test_the_reported_wide_tables(shared, run, name):
    folder, header = shared / "cases/wide-csv", None if name == "bare_matrix" else 0
    run("complete", folder / f"{name}.csv", "-o", "out.csv", "-q")
    given, out = (pd.read_csv(path, header=header) for path in (folder / f"{name}.csv", "out.csv"))
    assert out.notna().all(axis=None) and out.where(given.notna()).equals(given)


def test_the_air_quality_table_just_works(shared, run):
    run("complete", shared / "data/AirQualityUCI.csv", "--missing", -200, "-o", "out.csv", "-q")
    given, out = (pd.read_csv(path).dropna(how="all") for path in (shared / "data/AirQualityUCI.csv", "out.csv"))
    assert list(out) == list(given) and (out != -200).all(axis=None) and (out == given)[given != -200].all(axis=None)
    assert out.notna().equals(given.notna())


def clouds_on_the_clearest_days(is_clear):
    """As DINEOF validates: the three clearest days also get the clouds of the next three."""
    days, kept = np.argsort(-is_clear.sum(axis=(1, 2))), is_clear.copy()
    kept[days[:3]] &= is_clear[days[3:6]]
    return kept


def clouds_on_every_day(is_clear):
    """Each day also gets the clouds of the day half the record away, which hide a third of the data."""
    return np.roll(is_clear, len(is_clear) // 2, axis=0)


# The second misses the gain of 40%, as docs/performance.md says, and is held to what it reaches.
@pytest.mark.parametrize(("clouds", "gain"), [(clouds_on_the_clearest_days, 0.4), (clouds_on_every_day, 0.33)])
def test_sea_temperatures_under_real_clouds_beat_interpolation_in_time(shared, run, clouds, gain):
    source = shared / "data/sst.nc"
    name = run("info", source, "--json")["variable"]
    grid = xr.load_dataset(source)
    truth = grid[name].copy()
    given = truth.where(clouds(truth.notnull().to_numpy()))
    grid[name].values = given.values
    grid.to_netcdf("in.nc")
    run("complete", "in.nc", "-o", "out.nc", "--fill-unobserved", "-q")
    series = pd.DataFrame(given.to_numpy().reshape(len(given), -1))
    linear = series.interpolate(limit_direction="both").to_numpy().reshape(given.shape)
    hidden = (truth.notnull() & given.isnull()).to_numpy() & np.isfinite(linear)
    ours, plain = (
        np.sqrt(np.mean((fill - truth.to_numpy())[hidden] ** 2))
        for fill in (xr.load_dataset("out.nc")[name].to_numpy(), linear)
    )
    assert ours <= (1 - gain) * plain
