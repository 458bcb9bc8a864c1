"""One connection to a broker, in the event loop, made again for as long as it takes.

It speaks MQTT 5, or 3.1.1 to a broker that has only that.
"""

import asyncio
import logging
import select
import socket
import ssl
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ...protocol import limits
from ...protocol.background import in_thread
from ...protocol.errors import InputError, explain
from .announcing import Outgoing
from .broker import Broker

log = logging.getLogger("difflms")

_KEEPALIVE = 30
_SESSION_SECONDS = 30 * 86_400  # how long the broker keeps readings for a client that is away
_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0
_READING_SECONDS = 0.005  # before the rest of the event loop has its turn
_MOST_UNSENT = 50_000
_MOST_UNCONFIRMED = 1000
_UNSUPPORTED_VERSION, _BAD_LOGIN, _NOT_AUTHORIZED = 132, 134, 135


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    # Call it exactly once. Until then, the broker keeps the message for our next connection.
    acknowledge: Callable[[], None]


class _Receipt(NamedTuple):
    client: paho.Client  # a message's number means nothing on a later connection
    number: int


class Connection:
    def __init__(
        self,
        broker: Broker,
        receive: Callable[[Message], None],
        counters: Counter[str],
        *,
        session: str = "",
        will: Outgoing | None = None,
        greet: Callable[[], None] = lambda: None,
    ) -> None:
        """With a `session`, the broker keeps our messages under that name while we are away.

        `greet` is called at each connection, and the broker publishes `will` if one is lost.
        """
        self._broker, self._receive, self._counters = broker, receive, counters
        self._session, self._will, self._greet = session, will, greet
        self._loop = asyncio.get_running_loop()
        self._version = paho.MQTTv5
        self._filters: list[str] = []
        self._asked: dict[int | None, list[str]] = {}  # subscriptions, until the broker answers
        # Receipts wait in line with what is published, so none overtakes its reading's answer.
        self._unsent: deque[Outgoing | _Receipt] = deque()
        self._unconfirmed: dict[int, Outgoing] = {}
        self._room = _MOST_UNCONFIRMED
        self._client: paho.Client | None = None  # once the broker has accepted it
        self._flushing = False
        self._complaint = ""
        self.was_connected = False

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    def subscribe(self, filters: list[str]) -> None:
        """These take the place of the earlier ones."""
        before, self._filters = self._filters, filters
        if self._client and filters != before:
            if dropped := [name for name in before if name not in filters]:
                self._client.unsubscribe(dropped)
            self._subscribe(self._client)

    def publish(self, message: Outgoing) -> None:
        if len(self._unsent) < _MOST_UNSENT:
            self._send(message)
        else:
            self._counters["dropped_output"] += 1

    async def keep(self) -> None:
        """Until it is cancelled. Raises InputError if our first login or handshake is refused."""
        pause = _FIRST_RETRY
        while True:
            began = time.monotonic()
            try:
                await self._converse()
            except ssl.SSLCertVerificationError as error:
                self._refused(
                    f"its certificate is not trusted ({error.verify_message}); if you have an "
                    "authority of your own, add ?ca=FILE to the URL"
                )
            except (OSError, UnicodeError) as error:
                self._complain(explain(error) if isinstance(error, OSError) else "no such host")
            has_lasted = time.monotonic() - began > _LAST_RETRY
            pause = _FIRST_RETRY if has_lasted else min(2 * pause, _LAST_RETRY)
            await asyncio.sleep(pause)

    async def finish(self, patience: float = 1.0) -> None:
        """Wait a while for the broker to have all that was published."""
        until = time.monotonic() + patience
        while self._client and (self._unsent or self._unconfirmed) and time.monotonic() < until:
            await asyncio.sleep(0.01)

    def _refused(self, cause: str) -> None:
        if not self.was_connected:
            raise InputError(f"the broker at {self._broker}: {cause}") from None
        self._complain(cause)

    def _complain(self, cause: str) -> None:
        if cause != self._complaint:
            self._complaint = cause
            log.warning("waiting for the broker at %s: %s", self._broker, cause)

    def _dial(self) -> paho.Client:
        """This blocks, for the name, the connection and TLS."""
        broker, is_new = self._broker, self._version == paho.MQTTv5
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._session,
            clean_session=None if is_new else not self._session,
            protocol=self._version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.max_inflight_messages = 0  # `_flush` keeps to the broker's limit
        if broker.user is not None:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, 1, self._will.retain)
        options: dict[str, Any] = {}
        if is_new:
            wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wishes.SessionExpiryInterval = _SESSION_SECONDS if self._session else 0
            # Readings that wait for one node must not hold back those of the others.
            wishes.ReceiveMaximum = 65_535
            wishes.MaximumPacketSize = limits.MQTT_PACKET_BYTES
            options = {"clean_start": not self._session, "properties": wishes}
        client.connect(broker.host, broker.port, _KEEPALIVE, **options)
        return client

    async def _converse(self) -> None:
        """One connection, until it is lost."""
        client = await in_thread(self._dial)
        stream = client.socket()
        if not isinstance(stream, socket.socket):
            raise ConnectionResetError("it closed the connection")
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        descriptor, lost = stream.fileno(), asyncio.Event()
        self._refusal: ReasonCode | None = None

        def closing(*_: object) -> None:
            self._loop.remove_reader(descriptor)
            self._loop.remove_writer(descriptor)
            self._client = None
            lost.set()

        def writing(*_: object) -> None:
            self._loop.add_writer(descriptor, client.loop_write)

        def written(*_: object) -> None:
            self._loop.remove_writer(descriptor)

        client.on_connect, client.on_subscribe = self._answered, self._subscribed
        client.on_message, client.on_publish = self._heard, self._confirmed
        client.on_socket_close = closing
        client.on_socket_register_write = writing
        client.on_socket_unregister_write = written
        self._loop.add_reader(descriptor, self._read, client, stream)
        try:
            while not lost.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(lost.wait(), 1)
                client.loop_misc()
        finally:
            if not lost.is_set():
                client.disconnect()
                client.loop_write()
            if not lost.is_set():
                closing()
            client.on_socket_close = None  # paho closes once more when it is collected
            client.on_socket_unregister_write = None
            stream.close()
            self._unsent.extendleft(reversed(self._unconfirmed.values()))
            self._unconfirmed.clear()
        self._explain_loss(self._refusal)

    def _explain_loss(self, refusal: ReasonCode | None) -> None:
        if refusal is None:
            hint = "" if self.was_connected else "; does it need mqtts://, or a certificate?"
            self._complain(f"it closed the connection{hint}")
        elif refusal.value == _UNSUPPORTED_VERSION and self._version == paho.MQTTv5:
            self._version = paho.MQTTv311
        elif refusal.value in (_BAD_LOGIN, _NOT_AUTHORIZED):
            given = self._broker.user is not None
            self._refused("it refused the user or password" if given else "it needs a login")
        else:
            self._complain(f"it refused the connection: {refusal}")

    def _answered(
        self, client: paho.Client, _: object, __: object, reason: ReasonCode, offer: object
    ) -> None:
        if reason.is_failure:
            self._refusal = reason
            return
        self._counters["mqtt_connections"] += 1
        self._client, self._complaint, self.was_connected = client, "", True
        self._room = min(getattr(offer, "ReceiveMaximum", _MOST_UNCONFIRMED), _MOST_UNCONFIRMED)
        self._subscribe(client)
        self._greet()
        self._flush()

    def _subscribe(self, client: paho.Client) -> None:
        if self._filters:
            _, number = client.subscribe([(name, 1) for name in self._filters])
            self._asked = {number: self._filters}

    def _subscribed(
        self, client: paho.Client, _: object, number: int, reasons: list[ReasonCode], __: object
    ) -> None:
        granted = []
        for name, reason in zip(self._asked.pop(number, []), reasons, strict=False):
            if reason.is_failure:
                log.error("the broker does not let this user read %s: %s", name, reason)
            else:
                granted.append(name)
        if granted:
            log.info("connected to %s, and listening on %s", self._broker, ", ".join(granted))

    def _read(self, client: paho.Client, stream: socket.socket) -> None:
        """paho takes one packet at a call, and TLS may hold more than the socket shows."""
        until, waiting = time.monotonic() + _READING_SECONDS, select.poll()
        waiting.register(stream, select.POLLIN)
        while client.loop_read() == paho.MQTT_ERR_SUCCESS and client.socket():
            if isinstance(stream, ssl.SSLSocket) and stream.pending():
                continue
            if time.monotonic() > until or not waiting.poll(0):
                if hasattr(socket, "TCP_QUICKACK"):  # or Mosquitto holds its next packet for 40 ms
                    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                return

    def _heard(self, client: paho.Client, _: object, message: paho.MQTTMessage) -> None:
        receipt = _Receipt(client, message.mid)
        acknowledge = partial(self._send, receipt) if message.qos else lambda: None
        try:
            topic = message.topic
        except UnicodeError:
            topic = ""
        self._receive(Message(topic, bytes(message.payload), message.retain, acknowledge))

    def _confirmed(
        self, client: paho.Client, _: object, number: int, reason: ReasonCode, __: object
    ) -> None:
        message = self._unconfirmed.pop(number, None)
        if message and reason.is_failure:
            self._counters["mqtt_refused_publications"] += 1
            if self._counters["mqtt_refused_publications"] == 1:
                log.error("the broker does not let this user write %s: %s", message.topic, reason)
        self._flush_soon()

    def _send(self, item: Outgoing | _Receipt) -> None:
        self._unsent.append(item)
        self._flush_soon()

    def _flush_soon(self) -> None:
        if self._unsent and not self._flushing:
            self._flushing = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flushing = False
        while (client := self._client) and self._unsent:
            item = self._unsent[0]
            if isinstance(item, Outgoing):
                if len(self._unconfirmed) >= self._room:
                    return
                number = client.publish(item.topic, item.payload, 1, item.retain).mid
                self._unconfirmed[number] = item
            elif item.client is client:
                client.ack(item.number, 1)
            self._unsent.popleft()
