"""`difflms apply`: what may change in a running network, and what it keeps."""

from pathlib import Path
from typing import Any

import numpy as np

from difflms.orchestrator.scenario.loading import parse
from difflms.orchestrator.scenario.model import Scenario, toml_text
from difflms.orchestrator.scenario.schema import validate
from difflms.protocol.errors import InputError, listing


def proposal(scenario: Scenario, with_rounds: bool) -> str:
    """What an operator sends. It names no file that the orchestrator must read."""
    document = scenario.document()
    if getattr(scenario.spec.data, "scale", None) == "auto":
        document["data"]["scale"] = "auto"
    if not with_rounds:
        document.pop("rounds", None)
    return toml_text(document)


def successor(running: Scenario, text: str) -> Scenario:
    """The seed, the rate and the automatic scale stay, and so do the rounds unless given."""
    current, document = running.document(), parse(text, "the scenario")
    validate(document)
    for key in ("seed", "rate"):
        document.pop(key, None)
    document = {k: current[k] for k in ("seed", "rate", "rounds") if k in current} | document
    data: dict[str, Any] = document["data"]
    if running.recorded:
        data["folder"] = current["data"]["folder"]
    if data.get("scale") == "auto" and "scale" in current["data"]:
        data["scale"] = current["data"]["scale"]
    if data["kind"] != current["data"]["kind"] or not (
        running.simulated or data == current["data"]
    ):
        raise InputError("[data] cannot change while the network runs; begin a new run")
    scenario = Scenario(validate(document), Path(), running.name, read_data=bool(running.dataset))
    if scenario.dimension != running.dimension:
        raise InputError("the dimension cannot change while the network runs; begin a new run")
    old, new = running.dataset, scenario.dataset
    if old and new and not np.array_equal(old.timeline, new.timeline):
        raise InputError("these nodes' data has other times than the running network's")
    return scenario


def differences(before: Scenario, after: Scenario) -> str:
    old, new = before.spec.algorithm, after.spec.algorithm
    changes = [
        f"{key} changed" if isinstance(value, list) else f"{key} = {value}"
        for key, value in new
        if value != getattr(old, key)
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
        changes.append(f"{len(has - had)} link(s) added and {len(had - has)} removed")
    if before.rounds != after.rounds:
        changes.append(f"rounds = {after.rounds or 'endless'}")
    same = before.fingerprint() == after.fingerprint()
    return "; ".join(changes) or ("nothing changed" if same else "other settings changed")
