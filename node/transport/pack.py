"""A site for many nodes of one process, which share a key and its sockets.

They read each other's values in place, on their boards: the learners have checked those. All
that goes to another process travels in bundles on one encrypted link, and is checked once on
arrival.
"""

import asyncio
import logging
import random
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ...protocol import bundles, sockets
from ...protocol.control import Link
from ...protocol.errors import WireError
from ...protocol.gate import Gate
from ...protocol.names import tag
from ...protocol.peer import PSI, sender_of
from ..rounds.codec import Codec
from ..rounds.exchange import NUDGE
from ..rounds.neighbours import Neighbour
from ..rounds.order import Rounds
from . import Outbox
from .links import Links
from .station import Reach, Station

log = logging.getLogger("difflms")

# Nodes work for this long between two looks at the sockets, and between turns of the event loop.
_LOOK, _TURN = 0.001, 0.02
# Bundles that wait for a slow link. Past this, the oldest are lost as on any link.
_MOST_WAITING = 256


class _Fanout(NamedTuple):
    """The nodes here that one sender's frame is for. With `codec`, one check serves them all."""

    nodes: list["Seat"]
    codec: Codec | None
    targets: list[tuple[Callable[..., bool], Neighbour, "Seat"]]


class _Route(NamedTuple):
    here: _Fanout
    elsewhere: list[tuple[str, bytes]]  # a process's address, and its recipients' tags


class Pack:
    def __init__(self, ids: list[str], gate: Gate, reach: Reach, later: int = 0) -> None:
        """It closes once all of `ids` have left. So many more nodes may enter `later`."""
        self._station = Station(ids[0], gate, reach, sockets.QUEUE + 8 * (len(ids) + later))
        self.uplink = self._station.uplink
        self._key = reach.credentials.own.public if reach.credentials else None
        self._seats: dict[int, Seat] = {}
        self._open_boards: set[Seat] = set()  # those that have admitted all the readers they can
        self._absent = set(ids)
        self._opened = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._ready: deque[Seat] = deque()
        self._called = False
        self._trunks: dict[str, Link] = {}  # to other processes, by address
        self._parts: dict[str, list[bytes]] = defaultdict(list)
        self._waiting: dict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=_MOST_WAITING))
        self._heard: dict[str | None, float] = {}
        # By the sender's tag, and then by its recipients.
        self._routes: dict[int, dict[tuple[str, ...], _Route]] = defaultdict(dict)
        self._senders: dict[int, set[int]] = defaultdict(set)  # whose routes lead to each node
        self._fanouts: dict[tuple[object, ...], _Fanout] = {}

    @property
    def address(self) -> str | None:
        return self._address if self._opened.is_set() else None

    async def enter(self, node: str, counters: Counter[str], port: int) -> "Seat":
        """The first node's counters also get those of the shared sockets."""
        seat = self._seats[tag(node)] = Seat(node, self, counters)
        if len(self._seats) == 1:
            self._counters = counters
            self._links: Links = await self._station.enter(node, counters, port)
            self._links.inbox.attach(self._receive, self._work)
            self._address = self._station.address
            self._opened.set()
        await self._opened.wait()
        return seat

    def leave(self, node: str) -> None:
        self._absent.discard(node)
        if not self._absent:
            self._parts.clear()
            self._waiting.clear()
            self._station.leave(node)

    def rewire(self, seat: "Seat", links: list[Link]) -> None:
        """A node has new links or a new learner, or has come or gone."""
        self._routes.pop(seat.tag, None)
        for sender in self._senders.pop(seat.tag, ()):
            self._routes.pop(sender, None)
        self._fanouts.clear()
        known = self._trunks
        ends = {
            link.address: link.key for link in links if link.address not in (None, self.address)
        }
        if new := {
            a: key for a, key in ends.items() if a and (a not in known or known[a].key != key)
        }:
            known |= {a: Link(id=a, key=key, address=a, inside=True) for a, key in new.items()}
            self._links.configure(list(known.values()), 0)

    def reopen_boards(self, seat: "Seat") -> None:
        """An assignment ends all reading in place, of this node and by it."""
        self._open_boards.difference_update([seat, *map(self._seats.get, map(tag, seat.links))])

    def mend(self, link: Link, now: float, timeout: float) -> None:
        if link.address in self._trunks:
            sound = now - self._heard.get(link.key, -timeout) < timeout
            self._links.mend(link.address, sound, now, timeout)

    def send(self, seat: "Seat", outbox: Outbox) -> None:
        for recipients, frame in outbox:
            if frame == NUDGE:
                for id in recipients:
                    self._stir(self._seats[tag(id)])
                continue
            name = tuple(recipients)
            here, elsewhere = self._routes[seat.tag].get(name) or self._route(seat, name)
            if here.nodes:
                self._deliver(here, frame, self._key, time.monotonic())
            for address, tags in elsewhere:
                self._parts[address].append(bundles.entry(tags, frame))
        if seat not in self._open_boards:
            self._open_board(seat)
        if not self._called:
            self._call()

    def _open_board(self, seat: "Seat") -> None:
        """Loss is simulated on frames, so a lossy node keeps sending those."""
        self._open_boards.add(seat)
        if seat.loss or not seat.rounds:
            return
        readers, board, standard = {}, seat.rounds.board, seat.rounds.codec.standard
        for id, link in seat.links.items():
            near = self._seats.get(tag(id)) if link.address == self.address else None
            reader = near.rounds if near and id not in board.readers else None
            if reader and reader.codec.standard == standard:
                with suppress(WireError):
                    readers[id] = reader.neighbours.identify(tag(seat.id), self._key)
        if readers:
            board.admit(readers)
        for id in readers:  # it may be waiting for a frame that will now not come
            self._stir(self._seats[tag(id)])

    def _stir(self, seat: "Seat") -> None:
        if not seat.ready:
            seat.ready = True
            self._ready.append(seat)

    def _route(self, seat: "Seat", recipients: tuple[str, ...]) -> _Route:
        places = defaultdict[str | None, list[int]](list)
        for id in recipients:
            places[seat.links[id].address].append(tag(id))
            self._senders[tag(id)].add(seat.tag)
        here = self._fanout(tag(seat.id), places.pop(self.address, []), self._key)
        route = _Route(here, [(a, bundles.pack_tags(tags)) for a, tags in places.items() if a])
        if not seat.loss:  # else the recipients are ever different ones
            self._routes[seat.tag][recipients] = route
        return route

    def _fanout(self, sender: int, tags: list[int], key: str | None) -> _Fanout:
        seats = [seat for each in tags if (seat := self._seats.get(each)) and seat.rounds]
        every = [(seat.rounds, seat) for seat in seats if seat.rounds]
        if not every or any(r.codec.standard != every[0][0].codec.standard for r, _ in every):
            return _Fanout(seats, None, [])
        try:
            targets = [(r.accept, r.neighbours.identify(sender, key), seat) for r, seat in every]
        except WireError:
            return _Fanout(seats, None, [])
        return _Fanout(seats, every[0][0].codec, targets)

    def _deliver(self, fanout: _Fanout, frame: bytes, key: str | None, now: float) -> None:
        if fanout.codec and len(frame) > 1 and frame[1] <= PSI:
            try:
                kind, _, round, value = fanout.codec.decode(frame)
            except WireError:
                pass  # each node will count it
            else:
                assert isinstance(value, bytes)
                for accept, neighbour, seat in fanout.targets:
                    if accept(neighbour, kind, round, value, now):
                        self._stir(seat)
                return
        for seat in fanout.nodes:
            if seat.rounds and seat.rounds.receive(frame, key, now):
                self._stir(seat)

    def _receive(self, bundle: bytes, key: str | None, now: float) -> bool:
        self._heard[key] = now
        fanouts = self._fanouts
        try:
            for tags, frame in bundles.entries(bundle):
                name = key, (sender := sender_of(frame)), tags
                if (fanout := fanouts.get(name)) is None:
                    if len(fanouts) > 64 * len(self._seats):
                        fanouts.clear()
                    fanout = fanouts[name] = self._fanout(sender, bundles.unpack_tags(tags), key)
                self._deliver(fanout, frame, key, now)
        except WireError as error:
            self._counters[f"dropped_{error.reason}"] += 1
        return bool(self._ready)

    def drain(self) -> None:
        if self._trunks and self._links.inbox.drain() and not self._called:
            self._call()

    def _call(self) -> None:
        self._called = True
        self._loop.call_soon(self._work)

    def _work(self) -> None:
        """Step the nodes that can go on, in the order in which they came to."""
        ready, self._called = self._ready, True
        now = looked = time.monotonic()
        turn = now + _TURN
        while ready and now < turn:
            seat = ready.popleft()
            seat.ready = False
            seat.step()
            now = time.monotonic()
            if self._trunks and (now - looked > _LOOK or not ready):
                looked = now
                self._flush()
                self._links.inbox.drain()
        self._flush()
        self._called = False
        if ready:
            self._call()
        elif any(self._waiting.values()):
            self._called = True
            self._loop.call_later(0.005, self._work)

    def _flush(self) -> None:
        for address, parts in self._parts.items():
            waiting = self._waiting[address]
            if parts:
                waiting.extend(bundles.bundles(parts))
                parts.clear()
            while waiting and self._links.offer(address, waiting[0]):
                waiting.popleft()


class Seat:
    """One packed node's `Carrier`."""

    def __init__(self, node: str, pack: Pack, counters: Counter[str]) -> None:
        self.id, self._pack, self._counters = node, pack, counters
        self.tag = tag(node)
        self.rounds: Rounds | None = None
        self.step: Callable[[], None] = lambda: None
        self.ready = False
        self.links: dict[str, Link] = {}
        self.loss = 0.0
        self._wiring: object = None  # all that the pack's routes know of this node
        self.drain = pack.drain

    def attach(self, rounds: Rounds, step: Callable[[], None]) -> None:
        self.rounds, self.step = rounds, step

    def detach(self) -> None:
        self.rounds, self.step = None, lambda: None
        self._pack.rewire(self, [])

    def configure(self, links: list[Link], loss: float) -> None:
        wiring = self.rounds, self.rounds and self.rounds.codec.standard, links, loss
        self.links, self.loss = {link.id: link for link in links}, loss
        if loss:
            self._random = random.Random(self.id).random
        self._pack.reopen_boards(self)
        if wiring != self._wiring:
            self._wiring = wiring
            self._pack.rewire(self, links)

    def send(self, outbox: Outbox) -> None:
        if self.loss:
            outbox = [(self._survivors(recipients), frame) for recipients, frame in outbox]
        self._pack.send(self, outbox)

    def _survivors(self, recipients: list[str]) -> list[str]:
        reached = [id for id in recipients if self._random() >= self.loss]
        self._counters["simulated_losses"] += len(recipients) - len(reached)
        return reached

    def mend(self, id: str, sound: bool, now: float, timeout: float) -> None:
        self._pack.mend(self.links[id], now, timeout)
