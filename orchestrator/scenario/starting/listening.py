"""What can be heard on a broker: its topics, and the numbers and times that each carries."""

import asyncio
import math
import re
import signal
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from ....node.mqtt.broker import Broker
from ....node.mqtt.connection import Connection, Message
from ....node.mqtt.routing import lines_of, name_of_value
from ....node.sources import objects
from ....node.tables.cells import Numbers
from ....protocol import limits
from ....protocol.errors import InputError
from ....protocol.topics import DEFAULT_STATUS

_MOST_TOPICS, _MOST_FIELDS, _DEEPEST = 20_000, 100, 4
# The topics on which Tasmota, Zigbee2MQTT, ESPHome and Home Assistant speak of themselves.
_HOUSEKEEPING = re.compile(
    rf"(homeassistant|{DEFAULT_STATUS}|tasmota/discovery|esphome/discover|zigbee2mqtt/bridge)/.*"
    r"|(cmnd|stat)/.*|.*/(STATE|LWT|INFO\d|RESULT|availability|set|get|debug|command|config)"
)
_TIME = re.compile(r"time|timestamp|ts|t|datetime|date|last_seen|epoch", re.IGNORECASE)


@dataclass
class Heard:
    """One topic's messages."""

    messages: int = 0
    fields: dict[str, float] = field(default_factory=dict)  # each with its latest value
    is_bare: bool = False  # whether it carries one value, which the topic names
    time_field: str | None = None
    time: str = ""  # the latest, as it was written


def listen(broker: Broker, filter: str, seconds: float) -> tuple[dict[str, Heard], bool]:
    """The topics that carried numbers, and whether Home Assistant seems to be there.

    Ctrl-C ends the listening early.
    """
    topics: dict[str, Heard] = {}
    has_home_assistant = False

    def receive(message: Message) -> None:
        nonlocal has_home_assistant
        message.acknowledge()
        has_home_assistant |= message.topic.startswith("homeassistant/")
        if message.topic in topics or len(topics) < _MOST_TOPICS:
            note(topics, message.topic, message.payload)

    async def run() -> None:
        connection = Connection(broker, receive, Counter())
        connection.subscribe([filter])
        keeping = asyncio.create_task(connection.keep())
        with suppress(ValueError, RuntimeError):  # only the main thread has signals
            asyncio.get_running_loop().add_signal_handler(signal.SIGINT, keeping.cancel)
        with suppress(TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(keeping, seconds)
        if not connection.was_connected:
            raise InputError(f"--mqtt: no broker answered at {broker}")

    asyncio.run(run())
    return topics, has_home_assistant


def note(topics: dict[str, Heard], topic: str, payload: bytes) -> None:
    if _HOUSEKEEPING.fullmatch(topic) or len(payload) > limits.PAYLOAD_BYTES:
        return
    heard = topics.get(topic) or Heard()
    for line in lines_of(payload.decode(errors="replace").strip())[:1]:
        values = _named_values(line)
        if values is None:
            heard.is_bare, values = True, {name_of_value(topic): line}
        if {"prediction", "status"} <= values.keys():  # a gateway's answer
            return
        for name, value in _flattened(values):
            if _TIME.fullmatch(name) and not heard.is_bare:
                heard.time_field, heard.time = name, str(value)
            elif (number := _number(value)) is not None and len(heard.fields) < _MOST_FIELDS:
                heard.fields[name] = number
    if heard.fields and topic.isprintable():
        heard.messages += 1
        topics[topic] = heard


def _named_values(line: str) -> Mapping[str, object] | None:
    if not line.startswith("{"):
        return objects.parse_pairs(line)
    try:
        return dict(objects.parse(line))
    except ValueError:
        return {}


def _flattened(values: Mapping[str, object], depth: int = 1) -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and depth < _DEEPEST:
            yield from ((f"{key}.{path}", inner) for path, inner in _flattened(value, depth + 1))
        elif key.isprintable() and 0 < len(key) <= limits.NAME_BYTES:
            yield key, value


def _number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = Numbers([]).read(str(value), False, "")
    except ValueError:
        return None
    return None if math.isnan(number) else number
