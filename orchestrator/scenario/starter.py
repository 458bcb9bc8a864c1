"""`difflms init`: a first scenario, from a template or from the user's tables."""

import json
import logging
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from string import Template
from typing import Any

from pydantic import ValidationError

from ...node.tables import cells
from ...protocol.control import LEAST_SQUARES_DIMENSION
from ...protocol.errors import InputError, count, listing, suggestion
from ...protocol.feeds import NODE, Dialect
from ...protocol.storage import write_text
from . import review, schema, survey
from .feeding import lagged
from .loading import build, override
from .network import dialect_of
from .time_choice import Data, choose_times
from .toml_text import parse
from .validation import describe

log = logging.getLogger("difflms")

_TEMPLATES = Path(__file__).parent / "templates"
_KEYS = {f"data.{key}" for key in schema.Files.model_fields.keys() - {"file", "folder"}}
_ENDINGS = (".csv", ".tsv", ".txt")
_VALID = "# valid = {}  # a value outside its range counts as missing\n"
_RLS = 'update = "rls"  # least squares: it needs no step size, and screens out wild readings'
_LMS = """mu = 0.1           # the step size of LMS, since least squares cannot take so many inputs
normalized = true  # keeps any mu below 2 stable, whatever the inputs' size"""


@dataclass(frozen=True)
class Choice:
    output: str | None
    inputs: list[str]
    node_column: str | None
    time_columns: list[str]
    settings: dict[str, Any] = field(default_factory=dict)  # how the files are written


def check_new(path: Path, overwrite: bool) -> None:
    if path.exists() and path.suffix.lower() != ".toml":
        raise InputError(f"{path} exists and is no scenario; name a .toml file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")


def write_scenario(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def write_checked(path: Path, text: str) -> str:
    """Write the scenario only if it loads. Returns what to tell the user."""
    with _naming_the_option():
        scenario = build(parse(text, path), path.parent, path.name)
        review.require_samples(scenario)
    write_scenario(path, text)
    data, command = scenario.spec.data, "serve" if scenario.streamed else "run"
    learns = ""
    if isinstance(data, schema.Columns):
        learns = f", predicting {data.output} from {listing(data.inputs) or 'no input'}"
    if step := getattr(data, "time_step", None):
        learns += f", with time_step = {_toml(step)}"
    nodes = count(len(scenario.nodes), "node")
    return f"wrote {path}: {nodes}{learns}\nnext: difflms {command} {shlex.quote(str(path))}"


@contextmanager
def _naming_the_option() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        keyed = re.search(r"(?<![\w/-])data\.[a-z_]{5}", str(error)) and "--set" not in str(error)
        hint = ". `init` takes such a key as --set KEY=VALUE" if keyed else ""
        raise InputError(f"{error}{hint}") from None


def from_template(name: str) -> str:
    names = sorted(path.stem for path in _TEMPLATES.glob("*.toml"))
    if name not in names:
        raise InputError(f'--template: there is no "{name}"' + suggestion(name, names))
    return (_TEMPLATES / f"{name}.toml").read_text("utf-8")


@_naming_the_option()
def from_files(files: list[Path], folder: Path, choice: Choice) -> str:
    files, (data, dialect) = _tables(files), _stated(choice)
    found = survey.survey(files[0], dialect)
    if len(files) == 1 and found.node_column and NODE not in f"{choice.output}{choice.inputs}":
        data.setdefault("node_column", found.node_column)
    if (pair := found.name_and_value) and not (choice.output and found.named([choice.output])):
        data = {"name_column": pair[0], "value_column": pair[1]} | data
    names = _measurements(files, dialect, data, found, quietly=bool(choice.inputs))
    output, inputs, ids = _columns(
        choice, names, shared=len(files) == 1 and "node_column" not in data
    )
    if not inputs:
        log.warning(
            "no other column holds numbers, so the scenario has inputs = [] and learns only the "
            "mean; to forecast from earlier values, pass --inputs %s",
            shlex.quote(f"{output}[-1]"),
        )
    pattern, ids = _nodes(files, dialect, data, output, ids)
    data |= {"inputs": inputs, "output": output, "intercept": True}
    place = {"folder": os.path.relpath(pattern.parent, folder.resolve()), "file": pattern.name}
    times, hint = choose_times(data | place | {"folder": str(pattern.parent)}, ids, found)
    data |= times
    few = len(inputs) < LEAST_SQUARES_DIMENSION
    keys = place | {key: v for key, v in data.items() if key not in schema.Columns.model_fields}
    return Template((_TEMPLATES / "table.template").read_text("utf-8")).substitute(
        algorithm=_RLS if few else _LMS,
        nodes="".join(f'  {{ id = {_toml(id)}, cluster = "all" }},\n' for id in ids),
        edges="".join(f"  {_toml(edge)},\n" for edge in _ring(ids)),
        keys="".join(f"{key} = {_toml(value)}\n" for key, value in keys.items()) + hint,
        inputs=_toml(inputs),
        output=_toml(output),
        valid=_VALID.format(_toml({output: [0, 100]})) * ("valid" not in data),
        scale="" if few else 'scale = "auto"\n',
    )


def _tables(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no file {path}; columns are listed with commas, as A,B")
        kinds = (sorted([*path.glob(f"*{end}"), *path.glob(f"*{end}.gz")]) for end in _ENDINGS)
        files += next(filter(None, kinds), []) if path.is_dir() else [path]
    if not files:
        raise InputError("there is no .csv, .tsv or .txt file in that folder")
    return sorted({path.absolute() for path in files})


def _stated(choice: Choice) -> tuple[Data, Dialect]:
    """What the options say about the files."""
    given = {"node_column": choice.node_column, "time_column": choice.time_columns}
    document: dict[str, Data] = {"data": {key: value for key, value in given.items() if value}}
    for key, value in choice.settings.items():
        if key not in _KEYS and not key.startswith("data.valid."):
            raise InputError(f"--set {key}: edit the scenario for that" + suggestion(key, _KEYS))
        override(document, key, value)
    try:
        return document["data"], dialect_of(schema.Files.model_validate(document["data"]))
    except ValidationError as error:
        raise InputError(f"--set data.{describe(error)}") from None


def _measurements(
    files: list[Path], dialect: Dialect, data: Data, found: survey.Survey, quietly: bool
) -> list[str]:
    """The names that could be inputs or the output."""
    if "name_column" in data and "value_column" in data:
        columns = data["name_column"], data["value_column"]
        names = (
            name for path in files[:20] for name in survey.reading_names(path, dialect, *columns)
        )
        return list(dict.fromkeys(names))
    times = data.get("time_column", [])
    times = [times] if isinstance(times, str) else times
    taken = {cells.fold(name) for name in (data.get("node_column", ""), *times)}
    free = [n for n in found.names if survey.is_measurement(n) and cells.fold(n) not in taken]
    if not quietly and (wordy := [name for name in free if name not in found.numeric]):
        log.warning("left out of the inputs, for holding no numbers: %s", listing(wordy))
    return [name for name in free if name in found.numeric]


def _columns(choice: Choice, names: list[str], shared: bool) -> tuple[str, list[str], list[str]]:
    """The output, the inputs, and the ids that {node} in them stands for.

    With `shared`, nothing but the names can tell one node from another.
    """
    output, inputs = choice.output, choice.inputs
    example = survey.generalized(output or (names or [""])[-1], names) if shared else None
    advice = ""
    if example and NODE not in f"{output}{inputs}":
        advice = f"write {NODE} for the id in a name, as in --output {shlex.quote(example)}"
    if not output:
        advice = advice and f". If these belong to several nodes, {advice}"
        raise InputError(
            f"say which column to predict with --output; choose from {listing(names)}{advice}"
        )
    if advice:
        log.warning("this makes one node of the whole file; for several, %s", advice)
    if NODE not in f"{output}{inputs}":
        return output, inputs or [n for n in names if cells.fold(n) != cells.fold(output)], []
    used = [output, *(lagged(name)[0] for name in inputs)]
    own = [name for name in dict.fromkeys(used) if NODE in name]
    ids = survey.matches(own[0], [name for name in names if name not in used])
    if not ids:
        raise InputError(f'no name fits "{own[0]}"; the names are {listing(names)}')
    if not inputs:
        inputs = [pattern for pattern in survey.patterns(ids, names) if pattern != output]
        own += inputs
    # A node needs every input, but may have no output.
    outputs = {output.replace(NODE, id) for id in ids}
    for pattern in (needed := [name for name in own if name != output]):
        having = survey.matches(pattern, [n for n in names if n not in used and n not in outputs])
        ids = having if pattern == needed[0] else [id for id in ids if id in having]
        if not ids:
            raise InputError(f'no node has "{pattern}"; the names are {listing(names)}')
    return output, inputs, ids


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _ring(ids: list[str]) -> list[list[str]]:
    """Each node with the next two, which survives the loss of any one."""
    pairs = {tuple(sorted((k, (k + s) % len(ids)))) for k in range(len(ids)) for s in (1, 2)}
    return [[ids[a], ids[b]] for a, b in sorted(pairs) if a != b]


def _nodes(
    paths: list[Path], dialect: Dialect, data: Data, output: str, ids: list[str]
) -> tuple[Path, list[str]]:
    """The pattern of the files' names, and the node ids. `ids` are those in the columns' names."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if len(paths) == 1 and "node_column" in data:
        numbers = [] if ids or "name_column" in data else [output]
        return paths[0], survey.labels(paths[0], dialect, data["node_column"], numbers)
    if len(paths) == 1:
        return paths[0], ids or stems
    endings = {path.name[len(stem) :] for path, stem in zip(paths, stems, strict=True)}
    if len({path.parent for path in paths}) > 1 or len(endings) > 1:
        raise InputError("put the nodes' files in one folder, with one file ending")
    # What the names share is cut back to a separator, so that s10 and s11 stay whole.
    prefix = re.sub(r"[^\W_]+$", "", os.path.commonprefix(stems))
    rests = [stem[len(prefix) :] for stem in stems]
    suffix = re.sub(r"^[^\W_]+", "", os.path.commonprefix([rest[::-1] for rest in rests])[::-1])
    ids = [rest[: len(rest) - len(suffix)] for rest in rests]
    return paths[0].with_name(f"{prefix}{{node}}{suffix}{endings.pop()}"), ids
