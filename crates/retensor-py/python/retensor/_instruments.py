"""Turning the ways in which an operator can be given into the compiled module's instrument."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, real, sizes

_TAKES = {
    "snapshot": {"mask", "modes"},
    "cassi": {"mask", "shift", "modes"},
    "blocks": {"operator"},
    "hadamard": {"mask", "order", "modes"},
    "fourier": {"mask", "coils", "trajectory", "modes"},
}


def taken_by(kind: str | None, **given: Any) -> dict[str, Any]:
    """Those of the arguments that are given. Only some kinds of instrument take each."""
    if kind is not None and kind not in _TAKES:
        raise ValueError(f"the instrument is {kind!r}, but it must be one of {', '.join(_TAKES)}")
    given = {name: value for name, value in given.items() if value is not None}
    if spare := given.keys() - _TAKES.get(kind or "", {"operator"}):
        raise TypeError(f"{min(spare)}= does not go with " + (f"the instrument {kind}" if kind else "an operator"))
    return given


def mode_names(modes: str | Sequence[str] | None) -> list[str] | None:
    return modes.split(",") if isinstance(modes, str) else None if modes is None else list(modes)


def named(kind: str | None, shape: Sequence[int] | None, given: dict[str, Any]) -> _native.Instrument | None:
    """One of the cameras, or None if no `kind` is named."""
    if kind is None:
        return None

    def needed(name: str) -> Array:
        if name not in given:
            raise TypeError(f"the instrument {kind} needs {name}=")
        return real(given[name], f"the {name}")

    modes = mode_names(given.get("modes"))
    span = None if shape is None else sizes(shape, "the shape")
    if kind == "snapshot":
        return _native.Instrument.snapshot(needed("mask"), modes)
    if kind == "cassi":
        return _native.Instrument.cassi(needed("mask"), given.get("shift", 2), modes)
    if kind == "hadamard":
        mask = needed("mask") if "mask" in given else None
        return _native.Instrument.hadamard(given.get("order", "natural"), mask, span, modes)
    if span is None:
        raise TypeError("the instrument blocks needs the picture's shape=")
    return _native.Instrument.blocks(needed("operator"), span)


def matrix_free(operator: Any, shape: Sequence[int] | None, y: Array | None) -> _native.Instrument | None:
    """A sparse matrix, an object with `matvec` and `rmatvec`, or a pair of functions. None for anything else."""
    is_pair = isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator))
    if not (is_pair or hasattr(operator, "tocoo") or hasattr(operator, "rmatvec")):
        return None
    # A PyLops operator knows the shape of its input.
    shape = getattr(operator, "dims", None) if shape is None else shape
    if shape is None:
        raise TypeError("this operator needs the tensor's shape=")
    span = sizes(shape, "the shape")
    if is_pair:
        output = np.shape(operator[0](np.zeros(span))) if y is None else y.shape
        return from_functions(operator[0], operator[1], span, list(output))
    if len(operator.shape) != 2 or operator.shape[1] != math.prod(span):
        raise ValueError(f"the operator has shape {list(operator.shape)}, but a tensor of shape {span} is to be found")
    count = int(operator.shape[0])
    if hasattr(operator, "rmatvec"):
        return from_functions(lambda x: operator.matvec(x.ravel()), operator.rmatvec, span, [count])
    listed = operator.tocoo()
    rows, columns = listed.row.astype(np.uintp), listed.col.astype(np.uintp)
    return _native.Instrument.sparse(span, count, rows, columns, real(listed.data, "the operator"))


def from_functions(
    apply: Callable[[Array], ArrayLike], adjoint: Callable[[Array], ArrayLike], shape: list[int], output: list[int]
) -> _native.Instrument:
    def shaped(function: Callable[[Array], ArrayLike], name: str, wanted: list[int]) -> Callable[[Array], Array]:
        def call(values: Array) -> Array:
            result = real(function(values), name)
            return result.reshape(wanted) if result.ndim == 1 and result.size == math.prod(wanted) else result

        return call

    forward, back = shaped(apply, "the operator's output", output), shaped(adjoint, "the adjoint's output", shape)
    return _native.Instrument.functions(shape, output, forward, back)


def of_matrix(matrix: Array, shape: list[int]) -> _native.Instrument:
    return from_functions(lambda x: matrix @ x.ravel(), lambda y: y @ matrix, shape, [len(matrix)])
