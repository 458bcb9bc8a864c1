"""Which variants to make, and what to call them."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....protocol.errors import InputError
from ...scenario.loading import parse_settings

MOST_VARIANTS = 64

_SYMBOLS = {"algorithm.mu": "μ", "algorithm.tau": "τ"}
# The values of these keys say by themselves what they are.
_SELF_EVIDENT = ("algorithm.update", "algorithm.strategy")
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class Planned:
    name: str
    settings: dict[str, Any]  # by dotted key


def parse_vary(options: list[str]) -> dict[str, list[Any]]:
    """`KEY=A,B` options. Each value is read as `--set` would read it."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, equals, text = option.partition("=")
        key, values = key.strip(), _split(text)
        if not (key and equals and all(values)):
            raise InputError(f'--vary {option}: write KEY=A,B, as in "algorithm.mu=0.01,0.03"')
        vary.setdefault(key, []).extend(parse_settings([f"{key}={v}"])[key] for v in values)
    return vary


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth, quote = [""], 0, ""
    for letter in text:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'":
            quote = letter
        elif letter in "[{":
            depth += 1
        elif letter in "]}":
            depth -= 1
        elif letter == "," and depth == 0:
            values.append("")
            continue
        values[-1] += letter
    return [value.strip() for value in values]


def plan(
    vary: Mapping[str, Iterable[Any]] | None, variants: Mapping[str, Mapping[str, Any]] | None
) -> list[Planned]:
    """Each of the named `variants`, with each combination of the values in `vary`."""
    lists, named = _lists(vary), _named(variants)
    if not (lists or variants):
        raise InputError(
            "there is nothing to compare; say what varies, as in --vary algorithm.mu=0.01,0.03"
        )
    total = len(named) * math.prod(len(values) for values in lists.values())
    if total > MOST_VARIANTS:
        raise InputError(f"--vary: {total:,} variants are past the limit of {MOST_VARIANTS}")
    # A key with a single value tells no variant from another.
    telling = [key for key, values in lists.items() if len(values) > 1 or total == 1]
    planned = []
    for (name, fixed), *values in itertools.product(named.items(), *lists.values()):
        if both := fixed.keys() & lists.keys():
            raise InputError(f'variant "{name}" sets {min(both)}, which is varied too; choose one')
        settings = dict(zip(lists, values, strict=True))
        words = [name] if name else []
        words += [_phrase(key, settings[key], lists) for key in telling]
        planned.append(Planned(", ".join(words), fixed | settings))
    return _numbered_where_alike(planned)


def _lists(vary: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    example = 'as in {"algorithm.mu": [0.01, 0.03]}'
    if not isinstance(vary, Mapping | None):
        raise InputError(f"expected what varies as a dict, {example}")
    lists = {}
    for key, values in (vary or {}).items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: give {key} a list of values, {example}")
        lists[key] = list(itertools.islice(values, MOST_VARIANTS + 1))
        if not lists[key]:
            raise InputError(f"vary: {key} has no values")
    return lists


def _named(variants: Mapping[str, Mapping[str, Any]] | None) -> dict[str, dict[str, Any]]:
    if not variants:
        return {"": {}}
    if not (
        isinstance(variants, Mapping) and all(isinstance(v, Mapping) for v in variants.values())
    ):
        raise InputError(
            'expected the variants as settings by name, as in {"slow": {"algorithm.mu": 0.01}}'
        )
    return {str(name): dict(settings) for name, settings in variants.items()}


def value_text(value: object) -> str:
    """A setting as it would be written after `--set KEY=`, and a class or function by its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return value
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    return json.dumps(value, ensure_ascii=False, default=value_text)


def bare_name(update: object) -> str:
    """A rule's name without its file and digest, the same for its class and for text."""
    return value_text(update).rpartition(":")[2].partition("@")[0].rpartition(".")[2]


def _phrase(key: str, value: object, varied: Iterable[str]) -> str:
    if key in _SELF_EVIDENT:
        return bare_name(value)
    text = f"{value:.6g}" if isinstance(value, float) else value_text(value)
    if len(text) > _LONGEST_VALUE:
        text = text[: _LONGEST_VALUE - 1] + "…"
    last = key.rpartition(".")[2]
    # A scenario has a loss and a noise variance in more than one section.
    is_clear = sum(other.rpartition(".")[2] == last for other in varied) == 1 and not last.isdigit()
    if key == "links.noise_variance":
        is_clear = False
    return f"{_SYMBOLS.get(key, last if is_clear else key)} = {text}"


def _numbered_where_alike(planned: list[Planned]) -> list[Planned]:
    names = [variant.name for variant in planned]
    return [
        Planned(f"{variant.name} ({names[: i + 1].count(variant.name)})", variant.settings)
        if names.count(variant.name) > 1
        else variant
        for i, variant in enumerate(planned)
    ]
