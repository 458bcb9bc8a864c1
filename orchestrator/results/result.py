"""What `run`, `simulate` and `predict` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.vectors import Array
from .curve import Columns, read_curve


@dataclass(eq=False)
class Result:
    nodes: list[str]
    estimates: Array  # (nodes, dimension), in the data's own units
    summary: dict[str, Any]  # as in summary.json
    folder: Path | None
    node_msd: Array | None = None  # (rounds + 1, nodes), of theory or of `node_curves=True`
    bias: Array | None = None  # theory only: (nodes, dimension)
    _curve: Columns | None = field(default=None, repr=False)
    model: dict[str, Any] = field(default_factory=dict)  # as in model.json
    msd_interval_db: Array | None = None  # (2, rounds + 1): low and high, with `intervals=True`

    @property
    def curve(self) -> Columns:
        """The columns of curve.csv by name. They are read from `folder` on first use."""
        if self._curve is None:
            assert self.folder
            self._curve = whole_curve(self.folder / "curve.csv")
        return self._curve

    @property
    def rounds(self) -> np.ndarray:
        return self.curve["round"].astype(np.int64)

    @property
    def msd(self) -> Array | None:
        return self.curve.get("msd")

    @property
    def msd_db(self) -> Array | None:
        return self.curve.get("msd_db")

    def __repr__(self) -> str:
        kind, rounds = self.summary["kind"], self.summary["rounds"]
        return f"<Result of {kind}: {len(self.nodes)} nodes, {rounds} rounds>"


def whole_curve(path: Path) -> Columns:
    chunks = list(read_curve(path))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
