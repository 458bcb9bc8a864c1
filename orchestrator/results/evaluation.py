"""Predicting new rows with a saved model, which learns nothing from them."""

import json
import logging
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ...node.sources.spool import CHUNK
from ...protocol.errors import InputError, count, listing
from ...protocol.storage import PathName, replacing
from ...protocol.vectors import Array
from ..scenario import schema
from ..scenario.dataset import Dataset
from ..scenario.new_rows import read_new_rows
from ..scenario.saved_model import SavedModel, check_model, read_model, weight_names
from .predictions import check_replaceable, is_json
from .result import Result
from .spreadsheet import number_lines, quoted

log = logging.getLogger("difflms")

_ARGUMENTS = (
    "evaluate takes a Result, an output folder or a model.json, and then the names of files"
)


@dataclass(eq=False)
class Evaluation:
    """An entry for each row, in the order of the lines. NaN marks what a row lacks.

    Where references cover windows, a window's last row has its reference and its error, which is
    that of the mean of the window's predictions.
    """

    nodes: list[str]
    rounds: np.ndarray
    times: list[str] | None
    predictions: Array
    references: Array
    window_predictions: Array | None = None

    @property
    def errors(self) -> Array:
        means = self.window_predictions
        return self.references - (self.predictions if means is None else means)

    @property
    def samples(self) -> int:
        """The rows, or the windows, that are scored."""
        return int(np.isfinite(self.errors).sum())

    @property
    def rmse(self) -> float | None:
        return math.sqrt(np.nanmean(self.errors**2)) if self.samples else None

    @property
    def baseline_rmse(self) -> float | None:
        """The error of predicting each node's mean reference."""
        if not self.samples:
            return None
        scored = np.isfinite(self.errors)
        who = np.unique(np.array(self.nodes)[scored], return_inverse=True)[1]
        given = self.references[scored]
        return math.sqrt(np.mean((given - (np.bincount(who, given) / np.bincount(who))[who]) ** 2))

    def __repr__(self) -> str:
        score = "" if self.rmse is None else f", RMSE {self.rmse:.4g}"
        return f"<Evaluation of {count(len(self.nodes), 'row')}{score}>"


def evaluate(
    run: Result | PathName,
    files: PathName | Sequence[PathName],
    *,
    out: PathName | None = None,
    overwrite: bool = False,
    reference: PathName | Sequence[PathName] | None = None,
) -> Evaluation:
    """Predict the rows of `files` with the model of a result, an output folder or a model.json.

    `reference` holds the outputs, for a model whose reference has a source of its own.
    """
    paths = _paths(files)
    reference_paths = _paths([] if reference is None else reference)
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(_ARGUMENTS)
    origin = "the result" if isinstance(run, Result) else run
    model = check_model(run.model, origin) if isinstance(run, Result) else read_model(Path(run))
    if out is not None:
        if Path(out).resolve() in [path.resolve() for path in paths + reference_paths]:
            raise InputError(f"--out {out}: that is a file to be read; choose another")
        check_replaceable(Path(out), overwrite, "--out")
    data = _data_of(model, origin)
    anchors = {id: model.positions.get(id) for id in model.nodes}
    rows = read_new_rows(data, anchors, paths, partial(log.warning, "%s"), reference_paths)
    names = weight_names(data, rows.regressors.dimension)
    if set(names) != set(model.weights):
        raise InputError(f"{origin}: its weights are not those of its inputs, {listing(names)}")
    weights = dict(zip(model.nodes, model.matrix(names), strict=True))
    found = _predict(rows, weights, isinstance(data, schema.Range))
    _check_coverage(found, rows.regressors.history)
    if out is not None:
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        with replacing(Path(out)) as file:
            file.writelines(text.encode() for text in _text(found, is_json(Path(out))))
    return found


def _paths(files: PathName | Sequence[PathName]) -> list[Path]:
    given = list(files) if isinstance(files, Sequence) and not isinstance(files, str) else [files]
    paths = [Path(file) for file in given if isinstance(file, str | os.PathLike)]
    if len(paths) < len(given):
        raise InputError(_ARGUMENTS)
    return paths


def _data_of(model: SavedModel, origin: object) -> schema.Data:
    try:
        return TypeAdapter(schema.Data).validate_python(model.data)
    except ValidationError:
        raise InputError(
            f'{origin}: its "data" does not say how to read files; it is damaged, or a newer '
            "release wrote it"
        ) from None


def _predict(dataset: Dataset, weights: dict[str, Array], ranges: bool) -> Evaluation:
    ids = list(dataset.spools)
    parts = [_predict_node(dataset, id, weights[id], ranges) for id in ids]
    places = {id: k for k, id in enumerate(weights)}
    who = np.repeat(np.arange(len(ids)), [len(part) for part in parts])
    table = np.concatenate(parts)
    order = np.lexsort((np.array([places[id] for id in ids])[who], table[:, 0]))
    _, when, predictions, references, means = table[order].T
    distinct, which = np.unique(when, return_inverse=True)
    times = dataset.times(distinct)
    return Evaluation(
        [ids[k] for k in who[order].tolist()],
        when.astype(np.int64),
        times and [times[n] for n in which.tolist()],
        predictions,
        references,
        means if dataset.lessons else None,
    )


def _predict_node(dataset: Dataset, id: str, w: Array, ranges: bool) -> Array:
    """For each row: its line, round, prediction and reference, and its window's mean prediction."""
    regressors, parts = dataset.regressors, []
    for start, raw in dataset.chunks(id):
        lines, (x, d) = raw[regressors.history :, 0], regressors.rows(raw[:, 1:])
        predicted = np.linalg.norm(w - x[:, 0], axis=1) if ranges else x[:, 0] @ w
        windows = np.full(len(x), math.nan)
        if dataset.lessons:
            windows = dataset.read_lessons(id, regressors, start, len(x)).window
        rounds = start + 1 + np.arange(len(lines))
        parts.append(
            np.column_stack([lines, rounds, predicted, d[:, 0], windows])[~np.isnan(lines)]
        )
    table = np.concatenate(parts)
    # A window is scored at its last row. Its rows follow one another.
    rows = np.flatnonzero(~np.isnan(table[:, 4]))
    windows = table[rows, 4].astype(np.intp)
    table[:, 4] = math.nan
    if len(rows):
        last = np.diff(windows, append=-1) != 0
        means = np.bincount(windows, table[rows, 2]) / np.bincount(windows).clip(1)
        table[rows[last], 3] = dataset.references(id)[1][windows[last]]
        table[rows[last], 4] = means[windows[last]]
    return table


def _check_coverage(found: Evaluation, lag: int) -> None:
    lacking = int(np.isnan(found.predictions).sum())
    cause = "an input is missing" + f", or a lag of up to {lag:,} reaches no row" * bool(lag)
    if lacking == len(found.nodes):
        raise InputError(f"no row can be predicted: in each, {cause}")
    if lacking:
        log.warning("no prediction for %s, where %s", count(lacking, "row"), cause)


def _text(found: Evaluation, as_json: bool) -> Iterator[str]:
    titles = ["round", "node", "prediction", "error", "reference", *["time"] * bool(found.times)]
    quote, none = (json.dumps, "null") if as_json else (quoted, "")
    names = {id: quote(id) for id in set(found.nodes)}
    form = ",".join(["%s"] * len(titles)) + "\n"
    if as_json:
        form = "{" + ", ".join(f'"{title}": %s' for title in titles) + "}\n"
    else:
        yield form % tuple(titles)
    numbers = np.column_stack([found.predictions, found.errors, found.references])
    for start in range(0, len(numbers), CHUNK):
        part = slice(start, start + CHUNK)
        columns = [found.rounds[part].tolist(), [names[id] for id in found.nodes[part]]]
        columns += [number_lines(column[:, None], none) for column in numbers[part].T]
        if found.times:
            columns.append([f'"{time}"' if as_json else time for time in found.times[part]])
        yield "".join(form % row for row in zip(*columns, strict=True))
