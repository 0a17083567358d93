"""The report, and the names that it gives a tensor's modes."""

import html
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any


@dataclass
class Labels:
    title: str = "retensor"
    modes: list[tuple[str, list[str]]] = field(default_factory=list)
    units: str = ""
    channel_mode: int | None = None
    has_parts: bool = False
    """Whether the last mode holds the two parts of complex values."""


def labels_of(x: Any) -> Labels:
    """Those of a pandas or an xarray object. Anything else has none."""

    def texts(index: Any) -> list[str]:
        return list(map(str, index.astype(str) if index.nlevels == 1 else index))

    if hasattr(x, "dims") and hasattr(x, "indexes"):
        modes = [(str(name), texts(x.indexes[name]) if name in x.indexes else []) for name in x.dims]
        return Labels(str(x.name or "retensor"), modes, str(x.attrs.get("units", "")))
    if hasattr(x, "axes"):
        modes = [(str(axis.name or name), texts(axis)) for axis, name in zip(x.axes, ("row", "column"), strict=False)]
        return Labels(modes=modes, channel_mode=1 if x.ndim == 2 else None)
    return Labels()


@dataclass(frozen=True)
class Report:
    """One self-contained page. A notebook shows it inline."""

    html: str = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the page."""
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        # A frame keeps the page's style out of the notebook's.
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width:100%;height:700px;border:0"></iframe>'
