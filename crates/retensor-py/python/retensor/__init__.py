"""Complete, recover and decompose low-rank tensors, with nothing to tune.

>>> import numpy as np, retensor
>>> x = np.einsum("i,j,k->ijk", *np.random.default_rng(0).normal(size=(3, 12)))
>>> gappy = np.where(np.random.default_rng(1).random(x.shape) < 0.5, x, np.nan)
>>> bool(np.allclose(retensor.complete(gappy).tensor, x))
True
"""

from typing import TYPE_CHECKING, Any

from ._algebra import hosvd, tprod, tqr, tsvd
from ._jobs import complete, decompose, denoise, recover
from ._models import CP, LL1, Average, Field, Model, Transformed, Tubal, Tucker
from ._options import Options, Update
from ._report import Report
from ._result import ConvergenceWarning, DataWarning, Outlier, Record, Result, load
from ._unmix import Unmixing, unmix

if TYPE_CHECKING:
    from ._imputer import Imputer

__all__ = [
    "CP",
    "LL1",
    "Average",
    "ConvergenceWarning",
    "DataWarning",
    "Field",
    "Imputer",
    "Model",
    "Options",
    "Outlier",
    "Record",
    "Report",
    "Result",
    "Transformed",
    "Tubal",
    "Tucker",
    "Unmixing",
    "Update",
    "complete",
    "decompose",
    "denoise",
    "hosvd",
    "load",
    "recover",
    "tprod",
    "tqr",
    "tsvd",
    "unmix",
]


def __getattr__(name: str) -> Any:
    # Importing scikit-learn takes a second, which only those who use the imputer should pay.
    if name == "Imputer":
        from ._imputer import Imputer

        return Imputer
    raise AttributeError(f"module 'retensor' has no attribute {name!r}")
