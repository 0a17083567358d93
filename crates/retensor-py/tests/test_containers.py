"""Other packages' containers go in, and come out with their own type and labels."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import pyttb
import retensor
import scipy.sparse
import xarray as xr
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(60, 2)) @ RANDOM.normal(size=(2, 12))
KEPT = RANDOM.random(MATRIX.shape) < 0.8
GAPPY = np.where(KEPT, MATRIX, np.nan)


def filled(x, **arguments):
    return pickle.loads(pickle.dumps(retensor.complete(x, rank=2, **arguments))).filled


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", object])
def test_a_frame_keeps_its_labels_types_and_text(dtype):
    frame = pd.DataFrame(GAPPY, pd.date_range("2024-01-01", periods=60), list("abcdefghijkl")).astype(dtype)
    frame.insert(3, "site", "x")
    out = filled(frame)
    assert out.index.equals(frame.index) and out.columns.equals(frame.columns) and out.site.equals(frame.site)
    assert dtype is object or out.dtypes.equals(frame.dtypes)
    assert np.allclose(out.drop(columns="site").to_numpy(float), MATRIX, atol=1e-4) and frame.isna().any(axis=None)


def test_whole_numbers_widen_only_where_they_have_gaps_and_marks_work_in_any_column():
    frame = pd.DataFrame(np.outer(np.arange(1, 21), [1, 2, 3])).astype({0: "Int64", 1: "float32"})
    frame.iloc[4, 0], frame.iloc[7, 1] = pd.NA, np.float32(-99.9)
    out = retensor.complete(frame, rank=1, missing=-99.9).filled
    assert list(map(str, out.dtypes)) == ["Float64", "float32", "int64"]
    assert [out.iloc[4, 0], out.iloc[7, 1]] == pytest.approx([5, 16])


def test_a_series_keeps_its_name_and_index():
    truth = pd.Series(np.sin(np.arange(200) / 9), np.arange(200) + 7, "Float64", "level")
    out = retensor.complete(truth.mask(np.arange(200) % 5 == 2)).filled
    pd.testing.assert_series_equal(out, truth, atol=1e-2)


def test_labelled_masks_are_matched_by_name_and_label():
    array = xr.DataArray(np.where(KEPT, MATRIX, 9), {"t": range(60), "x": range(12)}, name="v", attrs={"units": "K"})
    mask = array.copy(data=KEPT).T.isel(t=slice(None, None, -1))
    out = filled(array, mask=mask)
    assert out.identical(array.copy(data=out.values)) and np.allclose(out, MATRIX)
    frame = array.to_pandas().assign(note="x")
    assert np.allclose(filled(frame, mask=(frame != 9).iloc[::-1, ::-1]).iloc[:, :12], MATRIX)
    with pytest.raises(TypeError, match="one of its variables: v"):
        retensor.complete(array.to_dataset())


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_what_a_sparse_array_does_not_store_is_missing_or_in_a_decomposition_zero(kind):
    sparse = kind(np.where(KEPT, MATRIX, 0))
    out = filled(sparse)
    assert type(out) is kind and np.allclose(out.toarray(), MATRIX)
    assert np.allclose(retensor.decompose(sparse, rank=12).tensor, sparse.toarray())


def test_pyttb_tensors():
    dense = filled(pyttb.tensor(np.asfortranarray(GAPPY)))
    sparse = filled(pyttb.sptensor(np.argwhere(KEPT), MATRIX[KEPT][:, None], MATRIX.shape))
    assert isinstance(dense, pyttb.tensor) and isinstance(sparse, pyttb.sptensor)
    assert np.allclose(dense.data, MATRIX) and np.allclose(sparse.full().data, MATRIX)


def test_torch_tensors():
    torch = pytest.importorskip("torch", reason="its Linux wheels bring gigabytes of GPU libraries")
    out = filled(torch.tensor(np.nan_to_num(GAPPY), dtype=torch.float32, requires_grad=True), mask=torch.tensor(KEPT))
    assert out.dtype == torch.float32 and np.allclose(out.numpy(), MATRIX, atol=1e-4)
    assert np.allclose(filled(torch.tensor(np.nan_to_num(GAPPY)).to_sparse()).numpy(), MATRIX)
    assert filled(torch.tensor(GAPPY).bfloat16()).dtype == torch.bfloat16


def test_the_imputer_works_in_a_pipeline_and_beats_the_mean():
    frame, target = pd.DataFrame(GAPPY).add_prefix("c"), MATRIX[:, 0] + MATRIX[:, 5]
    pipelines = [make_pipeline(step, LinearRegression()) for step in (clone(retensor.Imputer(seed=1)), SimpleImputer())]
    ours, mean = (1 - own.fit(frame[:45], target[:45]).score(frame[45:], target[45:]) for own in pipelines)
    assert ours < 1e-8 < mean
    imputer = pickle.loads(pickle.dumps(retensor.Imputer(rank=2).set_output(transform="pandas").fit(frame)))
    pd.testing.assert_frame_equal(imputer.transform(frame[50:51]), pd.DataFrame(MATRIX).add_prefix("c")[50:51])
    with pytest.raises(ValueError, match="fitted on"):
        imputer.transform(frame.iloc[:, ::-1])


def test_none_of_those_packages_is_needed():
    program = """import sys
sys.modules.update(dict.fromkeys(["pandas", "xarray", "scipy", "sklearn", "pyttb", "torch"]))
import retensor
rows = retensor.Imputer(rank=1).fit_transform([[1, 2, 3], [2, float("nan"), 6], [3, 6, 9]])
assert abs(rows[1, 1] - 4) < 1e-6"""
    subprocess.run([sys.executable, "-c", program], check=True)
