"""Reading a node's PULL socket: the hottest loop of the daemon."""

import time
from collections import Counter
from collections.abc import Callable

import zmq

from difflms.protocol import sockets

# The longest that one wait, and one series of waits, may hold up the event loop.
_WAIT_MS = 20
_SLICE = 0.05


def _ignore(frame: bytes, key: str | None, now: float) -> bool:
    return False


class Inbox(sockets.Reader):
    """Calls `receive` for each frame, and `step` if that says that the round may go on."""

    def __init__(
        self, socket: sockets.Socket, keyed: bool, counters: Counter[str], owns_loop: bool
    ) -> None:
        super().__init__(socket, lambda _: None)
        socket.rcvtimeo = _WAIT_MS
        self._keyed, self._counters, self._owns_loop = keyed, counters, owns_loop
        self.detach()

    def attach(
        self, receive: Callable[[bytes, str | None, float], bool], step: Callable[[], None]
    ) -> None:
        self._receive, self._step = receive, step

    def detach(self) -> None:
        self.attach(_ignore, lambda: None)
        self._waits = False

    def expect(self, soon: bool) -> None:
        """In lockstep the next frame is never far off. A node that has the event loop to
        itself then waits in `recv`, which costs much less than a turn of the loop."""
        self._waits = soon and self._owns_loop

    def _read(self) -> None:
        socket, waits, stirred = self.socket, self._waits, False
        until = time.monotonic() + _SLICE
        for _ in range(sockets.BATCH):
            if self._closed or not (waits or sockets.readable(socket)):
                break
            try:
                frame = socket.recv(0, False)
            except zmq.Again:
                break
            now = time.monotonic()
            if frame.more:
                self._discard_rest()
            else:
                key = frame.get(sockets.PROVEN_KEY) if self._keyed else None
                stirred |= self._receive(frame.bytes, key, now)  # type: ignore[arg-type]
            if stirred and waits:
                stirred = False
                self._step()
            if now > until:
                self.check()
                break
        else:
            self.check()
        if stirred:
            self._step()

    def _discard_rest(self) -> None:
        self._counters["dropped_malformed"] += 1
        while self.socket.recv(0, False).more:
            pass
