"""Figures, drawn without pyplot so that no display or global state is involved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...protocol.storage import replacing
from .colours import COLOURS

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is text
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.framealpha": 0.9,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
}
# Every run waits for its curve, and finding the margins would take as long as drawing it.
_MARGINS = {"left": 0.115, "right": 0.96, "bottom": 0.1, "top": 0.94}
_MARKERS = "os^Dv<>pXh"
_MARKERS_ON_CURVE = 10


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marks(index: int, total: int, points: int) -> dict[str, Any]:
    """The colour and markers of one of `total` curves of so many `points`. They differ in grey too.

    Each curve's markers are shifted along it, so that they show where curves lie on each other.
    """
    shade = colour(index)
    lap, place = divmod(index, len(_MARKERS))
    is_filled = (place + lap) % 2 == 1
    gap = max(1, points // _MARKERS_ON_CURVE)
    return {
        "color": shade,
        "marker": _MARKERS[place],
        "markersize": 5,
        "markeredgewidth": 0.6 if is_filled else 0.9,
        "markeredgecolor": "black" if is_filled else shade,  # or a rough curve would hide it
        "markerfacecolor": shade if is_filled else "white",
        "markevery": (int(gap * (index + 0.5) / total), gap),
    }


def save(figure: Figure, file: IO[bytes], format: str, **options: Any) -> None:
    with _styled():
        figure.savefig(file, format=format, **options)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        yield


@contextmanager
def drawing(
    *paths: Path,
    size: tuple[float, float] = (8, 4.8),
    layout: Literal["constrained"] | None = "constrained",
) -> Iterator[Figure]:
    """A figure that is saved to each of `paths`."""
    with _styled():
        figure = Figure(figsize=size, dpi=130, layout=layout)
        yield figure
        for path in paths:
            with replacing(path) as file:
                figure.savefig(file, format=path.suffix[1:])


def legend(axes: Axes, **options: Any) -> None:
    """Unlike `axes.legend()`, this keeps names that begin with an underscore."""
    lines = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_child")]
    shown = axes.legend(lines, ["x"] * len(lines), ncols=1 + len(lines) // 9, **options)
    for text, line in zip(shown.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


def scale_errors(axes: Axes, errors: list[float]) -> None:
    """Logarithmic where the start or a spike would flatten the rest."""
    if max(errors) > 12 * min((error for error in errors if error > 0), default=np.inf):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")  # the default is mathematical text
        axes.yaxis.set_minor_formatter("")
    else:
        axes.set_ylim(bottom=0)


def plot_curves(
    runs: list[tuple[str, str, dict[str, Any]]], theory: Any, baseline: float | None, path: Path
) -> None:
    """One run with its clusters, or several runs. Without a truth, the prediction error.

    Each run is its name, its kind and its series.
    """
    measure = "msd_db" if any("msd_db" in series for *_, series in runs) else "prediction_rmse"
    with drawing(path, layout=None) as figure:
        axes, drawn = figure.subplots(gridspec_kw=_MARGINS), []

        def draw(rounds: list[float], values: list[float | None], **style: Any) -> None:
            x, y = np.array(rounds), np.array(values, dtype=float)
            drawn.extend(y[known := ~np.isnan(y)])
            shown = slice(None) if measure == "msd_db" else known  # errors join across gaps
            axes.plot(x[shown], y[shown], marker="." if known.sum() == 1 else "", **style)

        for i, (name, kind, series) in enumerate(runs):
            lines = series.get(measure, {"network": [None] * len(series["round"]), "clusters": []})
            if len(runs) == 1 and len(lines["clusters"]) > 1:
                for j, (cluster, values) in enumerate(lines["clusters"]):
                    draw(series["round"], values, color=colour(j), lw=0.8, label=cluster)
            shade, label = ("black", "network") if len(runs) == 1 else (colour(i), name)
            on_top: Any = {"ls": "--", "zorder": 3} if kind == "theory" and len(runs) > 1 else {}
            draw(series["round"], lines["network"], color=shade, lw=1.5, label=label, **on_top)
        last = max((series["round"][-1] for *_, series in runs if series["round"]), default=0)
        if theory:
            x, y = theory["round"], theory["msd_db"]
            axes.plot(x[: len(y)], y[: len(x)], "--", color="#d62728", label="theory")
        if not drawn:
            text = "No sample had a reference, so there is no error to draw."
            axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            return
        if measure != "msd_db":
            if baseline:
                axes.axhline(baseline, ls="--", color="#d62728", label="predicting the mean")
            scale_errors(axes, [*drawn, baseline or 0])
        axes.set_xlim(0, max(last, 1))
        axes.set(xlabel="round", ylabel="MSD (dB)" if measure == "msd_db" else "prediction RMSE")
        axes.set_title(runs[0][0] if len(runs) == 1 else "", loc="left")
        legend(axes, loc="upper right")
