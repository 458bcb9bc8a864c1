"""What `serve` does with a folder that already holds a run."""

import logging
from pathlib import Path

from difflms.orchestrator.live.changes import as_applied
from difflms.orchestrator.live.record import Record
from difflms.orchestrator.results.folder import check_free
from difflms.orchestrator.scenario.loading import load
from difflms.orchestrator.scenario.model import Scenario
from difflms.protocol.errors import InputError

log = logging.getLogger("difflms")


def resumable(scenario: Scenario, record: Record, archive: bool) -> Scenario | None:
    """The scenario to carry the folder's run on with, or None if a new run may begin."""
    path = record.folder.path
    unfinished = (path / "run.json").exists() and not (path / "summary.json").exists()
    if unfinished and (in_force := _in_force(scenario, record)):
        return in_force
    if archive and record.folder.holds_run:
        return None
    if unfinished:
        raise InputError(
            f"--out {path} holds an unfinished run of another scenario; resume it with "
            f"{path / 'scenario.toml'}, choose another folder, or pass --overwrite"
        )
    check_free(path, overwrite=False)
    return None


def _in_force(scenario: Scenario, record: Record) -> Scenario | None:
    """The unfinished run's scenario, if the run began with `scenario` or had it applied."""
    known, file = record.fingerprints(), record.folder.path / "scenario.toml"
    if scenario.fingerprint() in known[-1:]:
        return scenario
    if len(known) < 2:
        return None
    data_place = {"data.folder": str(scenario.data_folder)} if scenario.recorded else {}
    last = load(file, data_place, read_data=False)
    if scenario.fingerprint() not in known and (
        as_applied(scenario, last).fingerprint() not in known[1:]
    ):
        return None
    log.info("resuming with the scenario as last applied, in %s", file)
    return Scenario(last.spec, Path(), scenario.name, read_data=bool(scenario.dataset))
