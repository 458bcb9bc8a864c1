"""Daemon processes on this machine, which never outlive the run."""

import math
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from difflms.orchestrator.analysis.simulation import cores
from difflms.orchestrator.live.trust import Trust
from difflms.orchestrator.live.wiring import Wiring
from difflms.protocol import keys
from difflms.protocol.addresses import Address
from difflms.protocol.errors import InputError
from difflms.protocol.sockets import raise_descriptor_limit

# Up to this many nodes, each gets a process of its own.
MOST_UNPACKED = 20
MOST_PROCESSES = 512
MOST_NODES = 10_000

_PER_NODE, _PER_LINK, _SPARE = 10, 3, 64  # descriptors


def process_count(wiring: Wiring, wanted: int | None) -> int:
    size, limit = len(wiring.index), raise_descriptor_limit()
    if size > MOST_NODES or size + _SPARE > limit:
        raise InputError(
            f"{size:,} nodes are past the limit of {min(MOST_NODES, limit - _SPARE):,} for a live "
            f"run here (the hard limit on open files is {limit:,}); use `difflms simulate`"
        )
    needed = math.ceil(1.25 * (_PER_NODE * size + _PER_LINK * wiring.link_count) / (limit - _SPARE))
    count = min(size, wanted or (size if size <= MOST_UNPACKED else max(cores(), needed)))
    if count < min(needed, size):
        raise InputError(
            f"--processes {count} needs more open files than the hard limit of {limit:,}; "
            f"use at least {needed}"
        )
    if count > MOST_PROCESSES:
        raise InputError(f"{count:,} processes are past the limit of {MOST_PROCESSES}")
    return count


def _command() -> list[str]:
    """The installed script if there is one, so that process listings say `difflms-node`."""
    script = Path(sysconfig.get_path("scripts"), "difflms-node")
    return [sys.executable, "-P", *([str(script)] if script.is_file() else ["-m", "difflms.node"])]


class Launcher:
    def __init__(self, trust: Trust, address: Address) -> None:
        self._trust, self._address = trust, address
        self._processes: dict[subprocess.Popen[bytes], list[str]] = {}
        self._key_folders: list[Path] = []

    def launch(self, ids: list[str], processes: int, data_dir: Path | None) -> None:
        root = Path(tempfile.mkdtemp(prefix="difflms-keys-"))
        self._key_folders.append(root)
        trusted = self._trust.own.public_half()
        issued = {id: keys.issue(keys.node_folder(root, id), id, trusted) for id in ids}
        self._trust.enrol(self._trust.nodes | issued)
        environment = {k: v for k, v in os.environ.items() if not k.startswith("DIFFLMS_")}
        for i in range(processes):
            first, *others = share = ids[
                i * len(ids) // processes : (i + 1) * len(ids) // processes
            ]
            arguments = ["--id", first, "--orchestrator", str(self._address), "--keys", str(root)]
            arguments += ["--data-dir", str(data_dir or root), "--supervised"]
            arguments += [f"--also={id}" for id in others]
            # The daemon exits when this pipe closes, even if we are killed. In a group of its
            # own it leaves Ctrl-C to us, and if stopped it is hung up once we are gone.
            process = subprocess.Popen(
                _command() + arguments,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env=environment,
                process_group=0,
            )
            self._processes[process] = share

    def forget_keys(self) -> None:
        """Once every daemon has read its key, a kill -9 should leave none on disk."""
        while self._key_folders:
            shutil.rmtree(self._key_folders.pop(), ignore_errors=True)

    def reap(self) -> dict[str, int]:
        """The nodes whose process has just ended, with its exit status."""
        ended: dict[str, int] = {}
        for process in [p for p in self._processes if p.poll() is not None]:
            _close_pipe(process)
            ended |= dict.fromkeys(self._processes.pop(process), process.returncode)
        return ended

    @property
    def running(self) -> bool:
        return bool(self._processes)

    def close(self) -> None:
        """Ask, then kill."""
        for process in self._processes:
            _close_pipe(process)
        deadline = time.monotonic() + 3
        for process in self._processes:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self.forget_keys()


def _close_pipe(process: "subprocess.Popen[bytes]") -> None:
    if process.stdin:
        process.stdin.close()
