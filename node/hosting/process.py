"""One operating-system process that hosts one or many daemons."""

import asyncio
import gc
import logging
import signal
from collections.abc import Coroutine
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uvloop

from ...protocol.gate import Gate
from ..daemon.lifecycle import Daemon
from ..daemon.output import Output, Update
from ..daemon.settings import Settings
from ..sources.inlets import Inlet
from ..transport.pack import Pack
from ..transport.station import Station

if TYPE_CHECKING:
    from ..mqtt.broker import Broker

log = logging.getLogger("difflms")


def run_loop(work: Coroutine[Any, Any, None]) -> None:
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(work)


async def host(
    nodes: list[Settings],
    input: str | None = None,
    output: str | None = None,
    health_file: Path | None = None,
    broker: "Broker | None" = None,
    *,
    supervised: bool = False,
    packed: bool = False,
) -> None:
    """With `supervised`, the end of standard input means that the parent has died."""
    loop, daemons = asyncio.get_running_loop(), dict[str, Daemon]()
    patience = 30.0  # for a slow reader of the output, unless a signal says to hurry

    def stop() -> None:
        nonlocal patience
        patience = 0.5
        for daemon in daemons.values():
            daemon.stop()

    bridge = None
    if broker:
        from ..mqtt.bridge import Bridge

        bridge = Bridge(broker)

    def publish(update: Update) -> None:
        if bridge:
            bridge.publish(update)
        if sink and (dropped := sink.write(update)):
            daemons[update.node].counters["dropped_output"] += dropped

    with ExitStack() as stack:
        inlet = Inlet(input) if input else None
        if inlet:
            stack.callback(inlet.close)
        sink = Output(output) if output else None
        if sink:
            stack.callback(lambda: sink.close(patience))
        gate = Gate()
        stack.callback(gate.close)
        pack = Pack([node.id for node in nodes], gate, nodes[0].reach) if packed else None
        for node in nodes:
            daemons[node.id] = Daemon(
                node, pack or Station(node.id, gate, node.reach),
                bridge.mailbox(node.id) if bridge else inlet, publish if sink or bridge else None,
                flush=sink.flush if sink else lambda: True, owns_loop=len(nodes) == 1,
            )  # fmt: skip
            if bridge:
                bridge.serve(daemons[node.id])
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop)
        if supervised:
            loop.add_reader(0, stop)
        if health_file:
            stack.callback(asyncio.create_task(show_health(health_file)).cancel)
        gc.freeze()
        if pack:  # a collection would walk through every node's state, and find no cycle
            gc.set_threshold(100_000)
        async with bridge.connected(stop) if bridge else nullcontext():
            outcomes = await asyncio.gather(
                *(d.run() for d in daemons.values()), return_exceptions=True
            )
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.remove_signal_handler(number)
    for outcome in outcomes:
        if outcome:
            raise outcome


async def show_health(path: Path) -> None:
    """Touch `path` for as long as the event loop turns."""
    while True:
        with suppress(OSError):
            path.touch()
        await asyncio.sleep(2)
