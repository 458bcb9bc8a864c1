"""What users rely on, as plain data. It runs under each release as well as the current code."""

import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer.main

import difflms

BUILT_IN = ("demo", "validation-15", "localization-120")


def arguments(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def functions():
    names = "Node", "Update", "build", "load", "predict", "run", "serve", "simulate", "tune"
    names += ("evaluate",) * ("evaluate" in difflms.__all__)  # since the second release
    return {name: arguments(getattr(difflms, name)) for name in names}


def commands(orchestrator, node):
    """For each command, its arguments in order, and its flags."""
    found = {
        "difflms": typer.main.get_command(orchestrator),
        "difflms-node": typer.main.get_command(node),
        **typer.main.get_command(orchestrator).commands,
    }
    return {
        name: {
            "arguments": [p.nargs for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: {"switch": p.is_flag, "repeats": p.multiple, "variable": p.envvar}
                for p in command.params
                if p.param_type_name == "option" and not p.hidden
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in found.items()
    }


def _figures(result):
    curve = {name: values[-1] for name, values in result.curve.items()}
    return {"estimates": result.estimates[:8].tolist(), "last_row": curve}


def numbers(source):
    """A short simulation of a scenario and, for a small one with simulated data, its theory."""
    scenario = difflms.load(source, {"rounds": 40})
    found = {"fingerprint": scenario.fingerprint(), "nodes": scenario.nodes[:8]}
    if scenario.streamed:
        return found
    found["simulate"] = _figures(difflms.simulate(scenario, 2, workers=1))
    if not scenario.recorded and len(scenario.nodes) < 20:
        theory = difflms.predict(scenario)
        limits = {key: theory.summary[key] for key in ("steady_state_msd_db", "mu_max")}
        found["predict"] = _figures(theory) | limits
    return found


def tuning(source):
    found = difflms.tune(difflms.load(source), mus=[0.05, 0.2], taus=[0, 0.1])
    return {
        "method": found.method,
        "cooperation_helps": found.cooperation_helps,
        "best": dataclasses.asdict(found.best),
        "alone": dataclasses.asdict(found.alone),
    }


def _interface(home_of_node):
    from difflms.orchestrator.cli import app

    node = importlib.import_module(home_of_node).app
    return {"names": difflms.__all__, "functions": functions(), "commands": commands(app, node)}


def _record_first(files):
    interface = _interface("difflms.node.cli")
    scenarios = {name: name for name in BUILT_IN}
    scenarios |= {path.name: path for path in sorted(files.glob("scenarios/*.toml"))}
    figures = {name: numbers(source) for name, source in scenarios.items()}
    tuned = {name: tuning(scenarios[name]) for name in ("gaussian.toml", "table.toml")}
    print(json.dumps({"interface": interface, "numbers": figures, "tuning": tuned}))


if __name__ == "__main__":
    if sys.argv[1:]:
        _record_first(Path(sys.argv[1]))
    else:
        print(json.dumps({"interface": _interface("difflms.node.hosting.cli")}))
