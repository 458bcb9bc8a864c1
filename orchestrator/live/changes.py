"""`difflms apply`: what may change in a running network, and what it keeps."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.control import Command
from ...protocol.errors import InputError, count, listing
from ...protocol.vectors import Array
from ..analysis import stability
from ..scenario.discovery import add_sensors
from ..scenario.model import Scenario
from ..scenario.review import structure_warnings
from ..scenario.saved_model import weight_names
from ..scenario.schema import Algorithm
from ..scenario.syntax.toml_text import parse, toml_text
from ..scenario.validation import validate

# The settings that a running network keeps.
KEPT = ("seed", "rate", "rounds")
# The keys of [data] that may change on a stream.
_CHANGEABLE = ("inputs", "intercept", "scale", "valid", "missing", "hold", "clip")


def proposal(scenario: Scenario) -> str:
    """What an operator sends. It names no file that the orchestrator must read."""
    document = scenario.document()
    if getattr(scenario.spec.data, "scale", None) == "auto":
        document["data"]["scale"] = "auto"
    if "seed" not in scenario.spec.model_fields_set:
        del document["seed"]
    return toml_text(document)


def with_sensors(running: Scenario, ids: list[str]) -> Scenario:
    """The scenario with these sensors discovered."""
    document = running.document()
    add_sensors(document["network"], ids)
    return Scenario(validate(document), Path(), running.name, read_data=False, load_code=False)


def successor(running: Scenario, command: Command) -> tuple[Scenario, list[str]]:
    """The scenario to go on with, and warnings. Raises InputError if it cannot be applied."""
    current, document = running.document(), parse(command.scenario, "the scenario")
    validate(document)
    if document["network"].get("discover"):  # those that were discovered stay
        add_sensors(document["network"], running.nodes)
    warnings = []
    for key in KEPT:
        asked = document.pop(key, None) if key != "rounds" or command.keep_rounds else None
        if asked not in (None, current.get(key)):
            advice = "pass --rounds to change it" if key == "rounds" else "that needs a new run"
            warnings.append(f"{key} = {asked} is not applied; {advice}")
    document = {key: current[key] for key in KEPT if key in current} | document
    scenario = _with_running_data(running, current, document)
    scenario.file_digest = command.file_digest
    risks = stability.step_warnings(scenario)
    bolder = scenario.mu > running.mu or scenario.mu * scenario.tau > running.mu * running.tau
    if risks and not command.force and (bolder or not stability.step_warnings(running)):
        raise InputError(f"nothing was applied: {risks[0]}. --force applies it all the same")
    return scenario, warnings + structure_warnings(scenario) + risks


def _with_running_data(
    running: Scenario, current: dict[str, Any], document: dict[str, Any]
) -> Scenario:
    """The data stays, with its automatic scale. `current` is the document of `running`."""
    data: dict[str, Any] = document["data"]
    if running.recorded:
        data["folder"] = current["data"]["folder"]
    if data.get("scale") == "auto" and "scale" in current["data"]:
        data["scale"] = current["data"]["scale"]
    _check_data(running, current["data"], data)
    spec, read_data = validate(document), bool(running.dataset)
    scenario = Scenario(spec, Path(), running.name, read_data=read_data, load_code=False)
    if scenario.custom_feed != running.custom_feed:
        raise InputError(
            "a generator makes a whole run at once, so it, the rounds and the number of nodes "
            "cannot change; begin a new run"
        )
    if scenario.dimension != running.dimension and not changes_inputs(running, scenario):
        raise InputError("the dimension cannot change while the network runs; begin a new run")
    old, new = running.dataset, scenario.dataset
    if old and new and not np.array_equal(old.timeline, new.timeline):
        raise InputError("these nodes' data has other times than the running network's")
    return scenario


def _check_data(running: Scenario, before: dict[str, Any], after: dict[str, Any]) -> None:
    if before["kind"] != after["kind"] or (running.recorded and before != after):
        raise InputError("[data] cannot change while the network runs; begin a new run")
    changed = [key for key in before | after if before.get(key) != after.get(key)]
    if running.streamed and (fixed := [key for key in changed if key not in _CHANGEABLE]):
        raise InputError(
            f"data.{fixed[0]} cannot change while the network runs; begin a new run. On a stream, "
            f"[data] may change in {', '.join(_CHANGEABLE)}"
        )


def changes_stream(before: Scenario, after: Scenario) -> bool:
    return before.streamed and before.spec.data != after.spec.data


def changes_inputs(before: Scenario, after: Scenario) -> bool:
    """Whether the nodes' weights mean something else afterwards."""
    return before.spec.data.kind == "stream" and before.model != after.model


def carried_weights(before: Scenario, after: Scenario, estimates: Array) -> Array:
    """Each weight goes to the input of its name, and a new input's is zero."""
    old_names = weight_names(before.spec.data, before.dimension)
    new_names = weight_names(after.spec.data, after.dimension)
    learned = dict(zip(before.nodes, estimates.tolist(), strict=True))
    weights = after.initial.copy()
    for k, id in enumerate(after.nodes):
        if id in learned:
            by_name = dict(zip(old_names, learned[id], strict=True))
            weights[k] = [by_name.get(name, 0.0) for name in new_names]
    return weights


def as_applied(scenario: Scenario, running: Scenario) -> Scenario:
    """`scenario` as `apply` would have taken it."""
    taken = copy.copy(scenario)
    taken.spec = scenario.spec.model_copy(update={key: getattr(running.spec, key) for key in KEPT})
    return taken


def _algorithm(scenario: Scenario) -> Algorithm:
    """With a user's rule known by its label, wherever its file lies."""
    own = {"update": scenario.rule.label} if scenario.rule else {}
    return scenario.spec.algorithm.model_copy(update=own)


def differences(before: Scenario, after: Scenario) -> str:
    old, new = (_algorithm(scenario) for scenario in (before, after))
    changes = [
        f"{key} changed" if isinstance(value, list | dict | None) else f"{key} = {value}"
        for key, value in new
        if value != getattr(old, key) and key != "initial"
    ]
    if changes_stream(before, after):
        data = after.spec.data
        changes += [
            f"data.{k} changed" for k, value in data if value != getattr(before.spec.data, k)
        ]
    changes += [
        f"links.{key} = {value}"
        for key, value in after.spec.links
        if value != getattr(before.spec.links, key)
    ]
    was, now = ({n.id: n.cluster for n in s.network.nodes} for s in (before, after))
    for verb, ids in (
        ("added", [id for id in now if id not in was]),
        ("removed", [id for id in was if id not in now]),
        ("changed the cluster of", [id for id in now if was.get(id, now[id]) != now[id]]),
    ):
        changes += [f"{verb} {listing(ids)}"] if ids else []
    had, has = (set(map(frozenset, s.document()["network"]["edges"])) for s in (before, after))
    if had != has:
        changes.append(f"{count(len(has - had), 'link')} added and {len(had - has)} removed")
    if before.rounds != after.rounds:
        changes.append(f"rounds = {after.rounds or 'endless'}")
    same = before.fingerprint() == after.fingerprint()
    return "; ".join(changes) or ("nothing changed" if same else "other settings changed")
