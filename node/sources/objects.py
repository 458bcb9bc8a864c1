"""Lines that name their values: JSON, also as firmware prints it, pairs, and a topic's message."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..tables.cells import fold

ABSENT = object()

_DEEPEST = 32
_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_KEY = re.compile(rf"\s*+({_STRING}|[^\s:=,\[\]{{}}\"'][^:=,\[\]{{}}\"']*+)\s*+[:=]")
# A string, or bare text that may hold colons or stray quotes, but not both: that is the next key.
_SCALAR = re.compile(rf"""(?:({_STRING})\s*+|[^,"'\[\]{{}}]*+)(?=[,\]}}])|[^,:\[\]{{}}]*+""")
_SPACE = re.compile(r"\s*")
_INDEX = re.compile(r"\[(\d+)\]")
_PAIR = re.compile(r"(?<![^,;|\s])([^\W\d][\w./-]*+)\s*+[:=]")
_MESSAGE = re.compile(r"([^\s,;|/]*+/[^\s,;|]*+) (\S++)")
_WORDS = {"true": True, "false": False}


def parse(text: str) -> Any:
    """The object or array that `text` begins with.

    Quotes may be single or absent, and a comma may trail. A value that is no JSON, such as nan
    or ovf, stays text, and so does harm only if it is used.
    """
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        value, end = _value(text, 0, 0)
    if re.search(r"[\[\]{}:]", text[end:]):
        raise ValueError("it is not valid JSON: more follows its end")
    return value


def parse_pairs(line: str) -> dict[str, object] | None:
    """The values of a line such as `raw:36.1,ref:73.2` or `raw=36.1 ref=73.2`, if it is one."""
    before, *parts = _PAIR.split(line)
    if before or not parts:
        return None
    return {
        name: value.strip(",;| \t") for name, value in zip(parts[::2], parts[1::2], strict=True)
    }


def parse_message(line: str) -> tuple[str, str] | None:
    """The topic and the bare value of a line such as `shed/raw 28.3`, if it is one."""
    found = _MESSAGE.fullmatch(line)
    return (found[1], found[2]) if found else None


def _value(text: str, at: int, depth: int) -> tuple[Any, int]:
    at = _skip(text, at)
    if not text.startswith(("{", "["), at):
        found = _SCALAR.match(text, at)
        assert found
        word = found[0].strip()
        return _unquote(word) if found[1] else _WORDS.get(word.lower(), word), found.end()
    closing, entries = "}" if text[at] == "{" else "]", list[tuple[str, Any]]()
    at = _skip(text, at + 1)
    while not text.startswith(closing, at):
        key = _KEY.match(text, at) if closing == "}" else None
        if depth > _DEEPEST or (closing == "}" and not key):
            raise ValueError("it is not valid JSON")
        value, at = _value(text, key.end() if key else at, depth + 1)
        entries.append((_unquote(key[1].strip()) if key else "", value))
        at = _skip(text, at)
        if not text.startswith((",", closing), at):
            raise ValueError("it is not valid JSON")
        at = _skip(text, at + (text[at] == ","))
    return dict(entries) if closing == "}" else [value for _, value in entries], at + 1


def _skip(text: str, at: int) -> int:
    return _SPACE.match(text, at).end()  # type: ignore[union-attr]


def _unquote(word: str) -> str:
    if not word.startswith(('"', "'")):
        return word
    try:
        return str(json.loads(word))
    except ValueError:
        return word[1:-1]


def look_up(item: object, path: str) -> object:
    """The value at a path such as `PM.raw` or `values[0]`, or ABSENT. A key may hold dots."""
    if isinstance(item, Mapping):
        if path in item:
            return item[path]
        entries = {fold(str(key)): value for key, value in item.items()}
    elif isinstance(item, Sequence) and not isinstance(item, str):
        entries = {str(index): value for index, value in enumerate(item)}
    else:
        return ABSENT
    if fold(path) in entries:
        return entries[fold(path)]
    path = _INDEX.sub(r".\1", path).lstrip(".")
    for end in [*(dot.start() for dot in re.finditer(r"\.", path)), len(path)]:
        head = path[:end]
        inner = (
            item[head]
            if isinstance(item, Mapping) and head in item
            else entries.get(fold(head), ABSENT)
        )
        if (found := look_up(inner, path[end + 1 :]) if end < len(path) else inner) is not ABSENT:
            return found
    return ABSENT


def paths(item: Mapping[Any, object], depth: int = 4) -> Iterator[str]:
    """The paths to an object's values, for messages."""
    for key, value in item.items():
        if isinstance(value, Mapping) and depth:
            yield from (f"{key}.{path}"[:60] for path in paths(value, depth - 1))
        else:
            yield str(key)[:60]
