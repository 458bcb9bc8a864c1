"""A node's sockets to its neighbours: one PULL that they all reach, and a PUSH to each."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Callable

import zmq

from ...protocol import limits, sockets
from ...protocol.addresses import Address
from ...protocol.background import resolve
from ...protocol.control import Link
from ...protocol.errors import InputError
from ...protocol.gate import Door, Gate
from ...protocol.keys import Credentials, KeyPair
from ..rounds.order import Rounds
from . import Outbox
from .inbox import Inbox

log = logging.getLogger("difflms")

_LINGER_MS = 200


class Links:
    def __init__(
        self,
        node: str,
        gate: Gate,
        own: KeyPair | None,
        bind: Address,
        counters: Counter[str],
    ) -> None:
        self._node, self._gate, self._own = node, gate, own
        self._counters = counters
        self._links: dict[str, Link] = {}
        self._keys: set[str | None] = set()
        self._pushes: dict[str, sockets.Socket] = {}
        # Each link's socket from before it fell silent. A neighbour that is only frozen can
        # make no new connection, but will read what is left for it on the old one.
        self._spares: dict[str, sockets.Socket] = {}
        self._linger = 0
        self.last_target: Address | None = None
        self._dialling: dict[str, asyncio.Task[None]] = {}
        self._attempts = Counter[str]()
        self._dialled: dict[str, float] = {}
        self._loss = 0.0
        self._random = random.Random(node).random
        pull = sockets.new_socket(gate.context, zmq.PULL, limits.PEER_MESSAGE_BYTES)
        if own:
            gate.guard(
                pull, own, Door(lambda key: key in self._keys, self._refused, self._patience)
            )
        try:
            self.port = sockets.bind(pull, bind)
        except InputError:
            pull.close()
            raise
        self.inbox = Inbox(pull, own is not None, counters)
        # libzmq answers a frame past MAXMSGSIZE by hanging up, and says no more than that.
        self._monitor = sockets.Monitor(
            pull, zmq.EVENT_DISCONNECTED, lambda _: counters.update(["disconnections"])
        )

    def attach(self, rounds: Rounds, step: Callable[[], None]) -> None:
        self.inbox.attach(rounds.receive, step)

    def detach(self) -> None:
        self.inbox.detach()

    def drain(self) -> bool:
        return self.inbox.drain()

    def configure(self, links: list[Link], loss: float) -> None:
        before, self._links = self._links, {link.id: link for link in links}
        self._keys = {link.key for link in links}
        self._loss = loss
        self._gate.reconsider()
        for id in before.keys() - self._links.keys():
            self._hang_up(id)
        for link in links:
            old = before.get(link.id)
            if old is None or (old.address, old.key) != (link.address, link.key):
                self._hang_up(link.id)
                self._connect(link.id)

    def mend(self, id: str, sound: bool, now: float, timeout: float) -> None:
        """Connect afresh, since a link can die without TCP noticing, and a name can move.

        The tries grow further apart. Otherwise a busy machine, slow over its handshakes,
        would only ever be given more of them.
        """
        if sound:
            self._attempts[id] = 0
            if spare := self._spares.pop(id, None):
                spare.close()
        elif now - self._dialled.get(id, now) > timeout * min(2 + self._attempts[id], 4):
            self._attempts[id] += 1
            self._connect(id)

    def _connect(self, id: str) -> None:
        link, self._dialled[id] = self._links[id], time.monotonic()
        if link.address and (link.key or not self._own) and id not in self._dialling:
            self._dialling[id] = asyncio.create_task(self._dial(link, Address.parse(link.address)))

    async def _dial(self, link: Link, address: Address) -> None:
        attempt = self._attempts[link.id]
        try:
            target = self.last_target = await resolve(address, attempt)
            old = self._pushes.pop(link.id, None)
            if old and self._spares.setdefault(link.id, old) is not old:
                old.close()
            push = self._pushes[link.id] = sockets.new_socket(self._gate.context, zmq.PUSH, 1024)
            credentials = Credentials(self._own, link.key) if self._own and link.key else None
            sockets.connect(push, target, credentials)
        except (InputError, zmq.ZMQError) as error:
            if not attempt:
                log.warning('%s: cannot reach "%s": %s', self._node, link.id, error)
        del self._dialling[link.id]

    def _hang_up(self, id: str, linger: int = 0) -> None:
        self._attempts.pop(id, None)
        self._dialled.pop(id, None)
        if task := self._dialling.pop(id, None):
            task.cancel()
        for push in filter(None, (self._pushes.pop(id, None), self._spares.pop(id, None))):
            push.close(linger)

    def send(self, outbox: Outbox) -> None:
        pushes, loss = self._pushes, self._loss
        for recipients, frame in outbox:
            for id in recipients:
                if loss and self._random() < loss:
                    self._counters["simulated_losses"] += 1
                elif id not in pushes or not sockets.send(pushes[id], frame):
                    self._counters["unsent"] += 1

    def offer(self, id: str, frame: bytes) -> bool:
        """False if the link cannot take the frame now."""
        return id in self._pushes and sockets.send(self._pushes[id], frame)

    def insist(self, id: str, frame: bytes) -> None:
        """Send by every way there is, and let a close wait a moment for it."""
        self._linger = _LINGER_MS
        for push in filter(None, (self._pushes.get(id), self._spares.get(id))):
            sockets.send(push, frame)

    def _patience(self) -> float:
        """A refused neighbour does not knock again by itself, and first assignments can be slow.

        libzmq gives a handshake 30 s.
        """
        return 2 if self._links else 25

    def _refused(self, host: str) -> None:
        if not self._counters["refused_keys"]:
            log.warning("%s: refused a connection from %s: not a neighbour's key", self._node, host)
        self._counters["refused_keys"] += 1

    def close(self) -> None:
        for id in self._links:
            self._hang_up(id, self._linger)
        self._monitor.close()
        self.inbox.close()
