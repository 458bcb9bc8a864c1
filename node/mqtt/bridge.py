"""Between a broker and the nodes of one process: readings go in, and answers come out."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from itertools import islice

from ...protocol.control import Assignment
from ...protocol.errors import InputError
from ...protocol.feeds import NODE, RowFeed
from ...protocol.names import tag
from ...protocol.topics import Topics
from ..daemon.lifecycle import Daemon
from ..daemon.output import Update
from ..sources.lines import Item
from . import announcing
from .announcing import Condition, Outgoing
from .broker import Broker
from .connection import Connection, Message
from .mailbox import Letter, Mailbox
from .routing import Refused, Routed, Router, filters_of

log = logging.getLogger("difflms")

# Past either bound, a node that has more than its share waiting loses its new messages. The
# broker stops at 65,535 that are unacknowledged, so a flood must never get that far.
_MOST_WAITING, _MOST_WAITING_BYTES = 40_000, 32 << 20
_FAIR_SHARE = 10
# A sensor that joins gets the latest references, since one may have come before its window's rows.
_REFERENCES_KEPT = 4
_COMPLAINT_SECONDS = 60
_STIRRED_AT_ONCE, _STIRRING_SECONDS = 5, 0.02


class Bridge:
    def __init__(self, broker: Broker, discover: Callable[[str], None] | None = None) -> None:
        """A gateway gives `discover`, which is told of each new sensor that there is room for."""
        self._broker, self._discover = broker, discover
        self.counters = Counter[str]()
        self.mailboxes: dict[str, Mailbox] = {}
        self.most_nodes = 0  # up to which sensors may join
        self._topics: Topics | None = None
        self._feed: RowFeed | None = None
        self._connection: Connection | None = None
        self._configured = asyncio.Event()
        self._conditions: dict[str, Condition] = {}  # of the nodes that have been announced
        self._references: deque[list[Item]] = deque(maxlen=_REFERENCES_KEPT)
        self._waiting = self._waiting_bytes = 0
        self._unstirred: dict[Mailbox, None] = {}  # in order
        self._complained: dict[str, float] = {}

    def mailbox(self, node: str) -> Mailbox:
        if node not in self.mailboxes:
            self.mailboxes[node] = Mailbox()
            for lines in self._references:
                letter = Letter(self._as_references(node, lines), lambda: None)
                self.mailboxes[node].letters.append(letter)
        return self.mailboxes[node]

    def serve(self, daemon: Daemon) -> None:
        """It must have been given its `mailbox`, and `publish`."""
        self.mailbox(daemon.id).is_answering = daemon.is_answering
        daemon.on_assignment = self._follow

    def remove(self, node: str) -> None:
        self.mailboxes.pop(node).discard()
        if self._conditions.pop(node, None):
            for message in self._introduction(node):
                self._publish(message._replace(payload=""))

    def configure(self, topics: Topics, feed: RowFeed, run: int) -> None:
        """The first call makes it connect."""
        if (topics, feed) == (self._topics, self._feed):
            return
        own = None if self._discover else list(self.mailboxes)
        self._topics, self._feed, self._router = topics, feed, Router(topics, feed)
        if not self._connection:
            self._speaker = f"nodes/{own[0]}" if own else "gateway"
            self._connection = Connection(
                self._broker,
                self._receive,
                self.counters,
                # Every broker takes a name of up to 23 letters and digits.
                session=f"difflms{tag(f'{run}/{self._speaker}'):016x}",
                will=announcing.presence(topics, self._speaker, False),
                greet=self._greet,
            )
            self._configured.set()
        self._connection.subscribe(filters_of(topics, own))
        if self._connection.is_connected:
            self._greet()

    def _follow(self, assignment: Assignment) -> None:
        node, feed = assignment.node, assignment.feed
        if not (assignment.topics and isinstance(feed, RowFeed)):
            raise InputError("--mqtt needs a scenario with [mqtt], which names the topics")
        if not self._discover:
            self.configure(assignment.topics, feed, assignment.first_run)
        self.mailbox(node).wants_references = bool(feed.reference and feed.reference.serves)
        if node not in self._conditions:
            self._conditions[node] = Condition()
            if self._connection and self._connection.is_connected:
                self._publish(*self._introduction(node))

    def judge(self, unusual: Mapping[str, Condition]) -> None:
        """Announce what has changed. A node that is not among the `unusual` is well."""
        for node, before in self._conditions.items():
            if (found := unusual.get(node, Condition())) != before and self._topics:
                self._conditions[node] = found
                self._publish(announcing.condition(self._topics, node, found))

    def publish(self, update: Update) -> None:
        """For each finished round."""
        if update.status and self._topics:
            self._publish(announcing.answer(self._topics, update))
        if mailbox := self.mailboxes.get(update.node):
            mailbox.stir()

    @asynccontextmanager
    async def connected(self, give_up: Callable[[], None]) -> AsyncIterator[None]:
        """If the broker refuses the first login, `give_up` is called, and the exit raises."""

        async def keep() -> None:
            await self._configured.wait()
            assert self._connection
            try:
                await self._connection.keep()
            except Exception:
                give_up()
                raise

        keeping = asyncio.create_task(keep())
        try:
            yield
        finally:
            if self._connection and self._topics:
                self._publish(announcing.presence(self._topics, self._speaker, False))
                await self._connection.finish()
            keeping.cancel()
            with suppress(asyncio.CancelledError):
                await keeping

    def _publish(self, *messages: Outgoing) -> None:
        assert self._connection
        for message in messages:
            self._connection.publish(message)

    def _greet(self) -> None:
        """A broker that has restarted may have lost what it retained."""
        assert self._topics
        self._publish(announcing.presence(self._topics, self._speaker, True))
        for node in self._conditions:
            self._publish(*self._introduction(node))

    def _introduction(self, node: str) -> list[Outgoing]:
        assert self._topics
        judged = bool(self._discover)  # only a gateway hears the orchestrator's judgement
        messages = announcing.home_assistant(self._topics, node, self._speaker, judged)
        if judged:
            messages.append(announcing.condition(self._topics, node, self._conditions.get(node)))
        return messages

    def _receive(self, message: Message) -> None:
        try:
            if message.retained:  # it comes again with each connection
                raise Refused("mqtt_retained")
            if routed := self._router.route(message.topic, message.payload):
                self._deliver(routed, message)
                return
        except Refused as refusal:
            self._count(refusal, message.topic)
        message.acknowledge()

    def _deliver(self, routed: Routed, message: Message) -> None:
        size = len(message.payload)
        if routed.is_reference:
            nodes = [routed.node] if routed.node else list(self.mailboxes)
            boxes = {node: self.mailboxes[node] for node in nodes if node in self.mailboxes}
            letters = [
                (box, self._as_references(node, routed.items))
                for node, box in boxes.items()
                if box.wants_references
            ]
            if not routed.node and self._feed and self._feed.time_columns:
                self._references.append(routed.items)
        else:
            assert routed.node
            box = self.mailboxes.get(routed.node) or self._admit(routed.node, routed.items)
            letters = [(box, routed.items)]
        if not letters:
            raise Refused("mqtt_ignored")
        is_crowded = self._waiting > _MOST_WAITING or self._waiting_bytes > _MOST_WAITING_BYTES
        if is_crowded and all(len(box.letters) > _FAIR_SHARE for box, _ in letters):
            raise Refused("dropped_flood", "they come faster than they can be answered")
        unread = len(letters)
        self._waiting += unread
        self._waiting_bytes += size

        def done() -> None:
            nonlocal unread
            unread -= 1
            self._waiting -= 1
            if not unread:
                self._waiting_bytes -= size
                message.acknowledge()

        self.counters["mqtt_references" if routed.is_reference else "mqtt_readings"] += 1
        for box, items in letters:
            box.letters.append(Letter(items, done))
        if len(letters) <= _STIRRED_AT_ONCE:
            for box, _ in letters:
                box.stir()
            return
        was_idle = not self._unstirred
        self._unstirred |= dict.fromkeys(box for box, _ in letters)
        if was_idle:
            self._stir_some()

    def _stir_some(self) -> None:
        """A large fleet learns a reference a few nodes at a time, between its readings."""
        for box in list(islice(self._unstirred, _STIRRED_AT_ONCE)):
            del self._unstirred[box]
            box.stir()
        if self._unstirred:
            asyncio.get_running_loop().call_later(_STIRRING_SECONDS, self._stir_some)

    def _as_references(self, node: str, lines: list[Item]) -> list[Item]:
        """A stream tells a reference's line by the topic at its start."""
        assert self._topics and self._topics.reference
        return [f"{self._topics.reference.replace(NODE, node)} {line}" for line in lines]

    def _admit(self, node: str, items: list[Item]) -> Mailbox:
        if not (self._discover and self.most_nodes):
            raise Refused("dropped_stranger", "it is no node; list it, or set network.discover")
        if len(self.mailboxes) >= self.most_nodes:
            limit = f"{self.most_nodes:,} sensors"
            raise Refused("dropped_stranger", f"network.discover has room for only {limit}")
        self._router.require_reading(node, items)
        self._discover(node)
        return self.mailbox(node)

    def _count(self, refusal: Refused, topic: str) -> None:
        counter, now = refusal.counter, time.monotonic()
        self.counters[counter] += 1
        if str(refusal) and now > self._complained.get(counter, 0):
            self._complained[counter] = now + _COMPLAINT_SECONDS
            so_far = self.counters[counter]
            log.warning("skipped a message on %r (%d so far): %s", topic[:100], so_far, refusal)
