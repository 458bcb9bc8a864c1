"""Many daemon processes from one, for `difflms run`: import once, then fork.

This happens before any socket or thread exists, since those do not survive a fork.
"""

import gc
import os
import signal
from contextlib import suppress
from pathlib import Path

from difflms.protocol import control
from difflms.protocol.feeds import Record


class Share(Record):
    """One process's nodes. It holds `lifeline` open, so its parent sees when it ends."""

    ids: list[str]
    lifeline: int


class Family(Record):
    shares: list[Share]
    lockstep: bool


def split(family: Family) -> Share:
    """Fork a process for each share after the first. Returns the share of this process."""
    for message in (control.Registration, control.Telemetry, control.Batch, control.Farewell):
        message.model_rebuild()
    gc.freeze()
    shares = family.shares
    if family.lockstep and hasattr(os, "SCHED_BATCH"):
        # No deadline is at stake, so a daemon may finish its step before another one wakes.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # no zombies
    own = next((share for share in shares[1:] if os.fork() == 0), shares[0])
    for share in shares:
        if share is not own:
            os.close(share.lifeline)
    with suppress(OSError):  # so that `ps` and `top` tell the daemons apart
        Path("/proc/self/comm").write_text(f"difflms:{own.ids[0]}")
    return own
