"""Theorems 1 to 4 for a scenario."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.errors import InputError, RunError
from ...protocol.storage import PathName, replacing
from ...protocol.vectors import Array
from ..dashboard.report import illustrate
from ..results.claiming import check_free
from ..results.curve import Totals, cluster_sums, decibels
from ..results.deviations import SteadyState, write_steady_state
from ..results.folder import Folder
from ..results.result import Result
from ..results.spreadsheet import csv_text
from ..scenario.model import Scenario, require_scenario
from . import check, stability
from .moments import Model, Moments
from .statistics import objection, statistics

MOST_VALUES = 50_000_000


def predict(
    scenario: Scenario,
    *,
    model: Model = "paper",
    out: PathName | None = None,
    overwrite: bool = False,
) -> Result:
    """The MSD that theory predicts. `exact` adds the regressors' fourth-order terms."""
    require_scenario(scenario)
    if model not in ("paper", "exact"):
        raise InputError(f'the model is "paper" or "exact", not "{model}"')
    if reason := objection(scenario, model):
        raise InputError(
            f"{scenario.name}: theory does not apply: {reason}; use `difflms simulate`"
        )
    rounds, size = scenario.rounds, len(scenario.nodes)
    if rounds is None or rounds * size > MOST_VALUES:
        raise InputError(
            f"the theory's limit here is {MOST_VALUES // size:,} rounds; pass fewer with --rounds"
        )
    check_free(out, overwrite)
    check.warn(scenario)
    mu, mu_max = scenario.mu, stability.mean_limit(scenario)
    data = statistics(scenario)
    moments = Moments(data, scenario.weights, scenario.steps, scenario.tau, model)
    extras: dict[str, Any] = {"model": model, "mu_max": mu_max}
    if model == "exact":
        extras["mu_max_mean_square"] = stability.mean_square_limit(scenario)
    if not (moments.stable_in_mean_square if model == "exact" else moments.stable_in_mean):
        limit = extras.get("mu_max_mean_square") or mu_max
        raise RunError(
            f"there is no steady state: at μ = {mu:g} the network diverges; lower "
            f"{stability.step_key(scenario)} below {limit:.4g}"
            if limit and mu >= limit
            else "there is no steady state: at this μ, some direction of w is never learned"
        )
    bias, limits = moments.steady_state()
    network, steady = scenario.network, limits[0]
    sizes, by_cluster = np.bincount(network.cluster_of), cluster_sums(network.cluster_of)
    node_msd = np.tile(steady, (rounds + 1, 1))
    excess = np.tile(by_cluster(limits[1]), (rounds + 1, 1))
    for round, errors in enumerate(itertools.islice(moments.transient(), rounds + 1)):
        if round % 64 == 0 and round and np.allclose(errors[0], steady, rtol=1e-9, atol=1e-300):
            break
        node_msd[round], excess[round] = errors[0], by_cluster(errors[1])
    per_cluster = decibels(by_cluster(steady) / sizes)
    extras |= {
        "steady_state_msd_db": float(decibels(steady.mean())),
        "cluster_steady_state_msd_db": dict(
            zip(network.clusters, per_cluster.tolist(), strict=True)
        ),
        "mean_square_stable": True,
    }
    every = np.arange(rounds + 1), np.tile(sizes, (rounds + 1, 1))
    totals = Totals(*every, by_cluster(node_msd), excess=excess)
    with Folder(out, overwrite=overwrite) as folder:
        folder.begin(scenario, "theory")
        folder.append(totals)
        extras |= write_steady_state(folder, scenario, SteadyState(steady, limits[1], bias))
        if folder.kept:
            _write_node_curves(folder.path / "node-curves.csv", scenario.nodes, node_msd)
        estimates = moments.mean_at(rounds) + data.truth
        result = folder.finish(scenario, estimates, extras, node_msd=node_msd, bias=bias)
        illustrate(folder)
        return result


def _write_node_curves(path: Path, ids: list[str], node_msd: Array) -> None:
    with replacing(path) as file:
        file.write(csv_text([["round", *(f"msd_db[{id}]" for id in ids)]]).encode())
        table = np.column_stack([np.arange(len(node_msd)), decibels(node_msd)])
        np.savetxt(file, table, ["%d"] + ["%.6f"] * len(ids), delimiter=",")


def overlay(scenario: Scenario) -> dict[str, list[float]] | None:
    """The paper's curve at a few hundred rounds, to lay over a run, where that is quick."""
    if objection(scenario, most=stability.QUICK_UNKNOWNS):
        return None
    moments = Moments(statistics(scenario), scenario.weights, scenario.steps, scenario.tau)
    if not moments.stable_in_mean:
        return None
    rounds, last = [0], min(scenario.rounds or 1 << 30, 1 << 30)
    while rounds[-1] < last:
        stride = 1 << max(0, rounds[-1].bit_length() - 5)
        rounds.append(min(rounds[-1] + stride, last))
    msd = np.array([nodes.mean() for nodes in moments.at_rounds(rounds)])
    return {"round": [float(r) for r in rounds], "msd_db": decibels(msd).round(3).tolist()}
