"""Completion as a step of a scikit-learn pipeline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ._arrays import Array, real
from ._containers import contents
from ._jobs import complete

if TYPE_CHECKING:
    _Estimator = object
else:
    try:
        from sklearn.base import BaseEstimator, TransformerMixin

        class _Estimator(TransformerMixin, BaseEstimator):
            def __sklearn_tags__(self) -> Any:
                tags = super().__sklearn_tags__()
                tags.input_tags.allow_nan = True
                return tags

    except ImportError:
        _Estimator = object


class Imputer(_Estimator):
    """Fills the gaps of a samples × features table. It needs scikit-learn only to be part of a pipeline.

    `transform` completes the new rows together with those given to `fit`, and after them, so the rows of one call
    inform each other. The arguments are those of `complete`.
    """

    def __init__(
        self,
        *,
        missing: float | None = None,
        model: str = "auto",
        rank: int | Sequence[int] | str | None = None,
        nonneg: bool = False,
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.missing, self.model, self.rank, self.nonneg = missing, model, rank, nonneg
        self.time_limit, self.seed, self.threads = time_limit, seed, threads

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keeps the rows, for `transform` to learn from."""
        self.rows_ = self._table(X)
        self.n_features_in_ = self.rows_.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = np.asarray(X.columns, dtype=object)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The rows with their gaps filled."""
        return self._filled(self.fit(X).rows_)

    def transform(self, X: Any) -> Array:
        """New rows with their gaps filled."""
        if not hasattr(self, "rows_"):
            raise ValueError("this Imputer is not fitted yet; call fit first")
        rows = self._table(X)
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {rows.shape[1]} features, but the Imputer was fitted on {self.n_features_in_}")
        names = list(getattr(self, "feature_names_in_", ()))
        if names and list(getattr(X, "columns", names)) != names:
            raise ValueError(f"X has the columns {list(X.columns)}, but the Imputer was fitted on {names}")
        if np.array_equal(rows, self.rows_, equal_nan=True) or not np.isnan(rows).any():
            return self._filled(rows)
        return self._filled(np.concatenate([self.rows_, rows]))[len(self.rows_) :]

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The features' names, which do not change."""
        own = getattr(self, "feature_names_in_", [f"x{index}" for index in range(self.n_features_in_)])
        return np.asarray(own if input_features is None else input_features, dtype=object)

    def _table(self, X: Any) -> Array:
        values = contents(X, "X").dense()
        if hasattr(X, "columns") and values.shape != X.shape:
            raise TypeError(f"the columns {[name for name in X.columns if name not in values]} do not hold numbers")
        table = real(values, "X", axes=2)
        return table.copy() if self.missing is None else np.where(np.asarray(values) == self.missing, np.nan, table)

    def _filled(self, rows: Array) -> Array:
        if not np.isnan(rows).any():
            return rows.copy()
        return complete(
            rows,
            model=self.model,
            rank=self.rank,
            nonneg=self.nonneg,
            time_limit=self.time_limit,
            seed=self.seed,
            threads=self.threads,
        ).tensor
