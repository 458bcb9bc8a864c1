"""`run` and `serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...node.hosting.console import ExitZero, giving_up, log, start_logging
from ...protocol.errors import InputError, RunFailed
from . import options
from .terminal import Progress, print_summary

if TYPE_CHECKING:
    from ..results.result import Result

Dashboard = Annotated[
    str | None,
    typer.Option(metavar="[HOST:]PORT", help="Serve the live page and /metrics; 0 picks a port."),
]
Predictions = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write every prediction, as .csv or .jsonl.")
]
HealthFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", envvar="DIFFLMS_HEALTH_FILE", help="Touch this file while responsive."
    ),
]


def run(
    scenario: options.Source,
    out: options.Out = None,
    processes: Annotated[
        int | None,
        typer.Option(metavar="P", min=1, help="Pack the nodes into this many processes."),
    ] = None,
    sockets: Annotated[
        bool,
        typer.Option("--sockets", help="Keep a real connection on every link of packed nodes."),
    ] = False,
    rate: options.Rate = None,
    dashboard: Dashboard = None,
    no_dashboard: Annotated[
        bool, typer.Option("--no-dashboard", help="Do not serve the demo's page.")
    ] = False,
    predictions: Predictions = None,
    rounds: options.Rounds = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run real node daemons on this machine, and record the result.

    \b
    Example:
      difflms run validation-15 --out live --set algorithm.mu=0.03 --dashboard 8080
    """
    from ..live import runs

    loaded = options.open_scenario(scenario, rounds, seed, settings, rate)
    if loaded.dataset:
        loaded.dataset.disposable = True
    if scenario == "demo" and dashboard is None:
        dashboard = "0"
    with options.output_folder(out, loaded.name) as folder, Progress() as progress:
        result = runs.run(
            loaded,
            out=folder,
            overwrite=overwrite,
            processes=processes,
            sockets=sockets,
            dashboard=None if no_dashboard else dashboard,
            predictions=predictions,
            progress=progress.live,
        )
    close(result)


def serve(
    scenario: options.Source,
    listen: Annotated[
        str, typer.Option(metavar="tcp://HOST:PORT", help="Where nodes connect.")
    ] = "tcp://*:7700",
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The orchestrator's key folder.")
    ] = None,
    out: options.Out = None,
    rate: options.Rate = None,
    dashboard: Dashboard = None,
    predictions: Predictions = None,
    start_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for every node.")
    ] = 300,
    rounds: options.Rounds = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
    archive: Annotated[
        bool, typer.Option("--archive", help="Move a run that cannot be resumed to earlier-N/.")
    ] = False,
    exit_zero: ExitZero = False,
    insecure: options.Insecure = False,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log JSON lines.")] = False,
    health_file: HealthFile = None,
) -> None:
    """Wire and record daemons that are started elsewhere.

    Started again on the same folder, it resumes the record. Ctrl-C ends the run; SIGTERM
    leaves the nodes running.

    \b
    Example:
      difflms serve net.toml --listen tcp://0.0.0.0:7700 --keys keys/orchestrator --out live
    """
    from ..live import runs

    start_logging(json_lines=log_json)
    with giving_up(exit_zero, InputError, RunFailed):
        loaded = options.open_scenario(scenario, rounds, seed, settings, rate, read_data=False)
        loaded = loaded.with_data_if_here()
        with (
            options.output_folder(out, loaded.name) as folder,
            Progress(log_json, health_file) as progress,
        ):
            result = runs.serve(
                loaded,
                listen,
                keys=keys,
                out=folder,
                overwrite=overwrite,
                archive=archive,
                insecure=insecure,
                start_timeout=start_timeout,
                dashboard=dashboard,
                predictions=predictions,
                progress=progress.live,
            )
        if result.summary["outcome"] != "left":
            close(result, log_json)


def close(result: "Result", log_json: bool = False) -> None:
    if log_json:
        log.info("output: %s", result.folder, extra={"fields": {"summary": result.summary}})
    else:
        print_summary(result)
    if result.summary["outcome"] == "interrupted" and not result.summary["endless"]:
        raise typer.Exit(130)
