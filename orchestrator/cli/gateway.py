"""`gateway`."""

import ctypes
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ...node.hosting.console import ExitZero, giving_up, start_logging
from ...protocol.errors import InputError, RunFailed
from . import options
from .live import Dashboard, HealthFile, Predictions, close
from .terminal import Progress

Mqtt = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT] [default: $DIFFLMS_MQTT]"
    ),
]


_MMAP_THRESHOLD, _ARENA_MAX = -3, -8  # options of glibc's mallopt


def _keep_heap_compact() -> None:
    """Each sensor that joins has the fleet's arrays made anew. glibc would keep the holes."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 256 << 10)
        mallopt(_ARENA_MAX, 2)


def gateway(
    scenario: options.Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keeps the state, to resume from.")],
    mqtt: Mqtt = None,
    dashboard: Dashboard = None,
    predictions: Predictions = None,
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
    exit_zero: ExitZero = False,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log JSON lines.")] = False,
    health_file: HealthFile = None,
) -> None:
    """Calibrate every sensor on an MQTT broker, from this one machine.

    Started again on the same folder, it goes on where it was, with any edits to the scenario.

    \b
    Example:
      difflms gateway air.toml --mqtt mqtt://broker --out air --dashboard 8080
    """
    from ..live import gateway as gateways

    _keep_heap_compact()
    start_logging(json_lines=log_json)
    with giving_up(exit_zero, InputError, RunFailed):
        loaded = options.open_scenario(scenario, None, None, settings, read_data=False)
        with Progress(log_json, health_file) as progress:
            result = gateways.gateway(
                loaded,
                mqtt,
                out=out,
                overwrite=overwrite,
                dashboard=dashboard,
                predictions=predictions,
                progress=progress.live,
            )
        if result.summary["outcome"] != "left":
            close(result, log_json)
