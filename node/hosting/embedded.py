"""A node inside another program's event loop."""

import asyncio
from collections.abc import AsyncIterable, Callable, Iterable, Sequence

from ...protocol.gate import Gate
from ...protocol.storage import PathName
from ...protocol.vectors import Array
from ..daemon.lifecycle import Daemon
from ..daemon.output import Update
from ..daemon.settings import node_settings
from ..sources.lines import Item
from ..transport.station import Station
from ..user_code import labels_of

Loadable = str | Callable[..., object]


class Node:
    """One node, with the options of `difflms-node`.

    `samples` feeds a stream scenario. Each item is a mapping from column to value, a sequence
    of the inputs and then the output, or a line of CSV or JSON. `on_round` is called in the
    event loop after each round, and must not block. `rule` is as `--rule`, or the class or
    the generator itself, or a list of those.
    """

    def __init__(
        self,
        id: str,
        orchestrator: str,
        *,
        keys: PathName | None = None,
        samples: AsyncIterable[Item] | Iterable[Item] | None = None,
        on_round: Callable[[Update], None] | None = None,
        bind: str | None = None,
        advertise: str | None = None,
        state_dir: PathName | None = None,
        data_dir: PathName = ".",
        rule: Loadable | Sequence[Loadable] = (),
        stay: bool = False,
        insecure: bool = False,
    ) -> None:
        code = labels_of(rule)
        self._settings = node_settings(
            id, orchestrator, keys, insecure, bind, advertise, state_dir, data_dir, stay, code
        )
        self._samples, self._on_round = samples, on_round
        self._daemon: Daemon | None = None

    @property
    def estimate(self) -> Array | None:
        """The current estimate in the data's own units, or None before the first assignment."""
        return self._daemon.session.estimate if self._daemon and self._daemon.session else None

    @property
    def round(self) -> int:
        """The last round finished."""
        return self._daemon.session.backlog.last if self._daemon and self._daemon.session else 0

    async def run(self) -> None:
        """Take part until the run ends or the task is cancelled. A failed run raises RunError."""
        gate = Gate()
        try:
            station = Station(self._settings.id, gate, self._settings.reach)
            self._daemon = Daemon(self._settings, station, self._samples, self._publisher())
            await self._daemon.run()
        finally:
            gate.close()

    def _publisher(self) -> Callable[[Update], None] | None:
        """Each call is a callback of its own, so one that raises cannot disturb a round."""
        on_round, loop = self._on_round, asyncio.get_running_loop()
        if on_round is None:
            return None

        def publish(update: Update) -> None:
            loop.call_soon(on_round, update)

        return publish
