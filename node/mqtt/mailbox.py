"""The messages that wait for one node. To its daemon, this is an input that never ends."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from ..sources.lines import Item


class Letter(NamedTuple):
    items: list[Item]
    done: Callable[[], None]  # called once their answers are published, or they are given up


class Mailbox:
    redelivers = True  # after a restart, the broker sends whatever has had no answer

    def __init__(self) -> None:
        self.letters: deque[Letter] = deque()
        self.is_answering: Callable[[], bool] = lambda: False  # the daemon's
        self.wants_references = True
        self._stirred = asyncio.Event()

    def stir(self) -> None:
        """Call it once there are new `letters`, and after each of the node's rounds."""
        self._stirred.set()

    def discard(self) -> None:
        while self.letters:
            self.letters.popleft().done()

    async def __aiter__(self) -> AsyncIterator[Item]:
        """It gives one message at a time, so the nodes of a process take turns."""
        while True:
            await self._until(lambda: bool(self.letters))
            letter = self.letters.popleft()
            try:
                for item in letter.items:
                    yield item
                await self._until(lambda: not self.is_answering())
            except (asyncio.CancelledError, GeneratorExit):
                self.letters.appendleft(letter)  # for the daemon that comes after this one
                raise
            letter.done()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._stirred.clear()
            await self._stirred.wait()
