"""Messages between neighbours: one binary frame each. docs/protocol.md gives the layout."""

import struct
from operator import itemgetter
from typing import Annotated, Final

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from difflms.protocol import limits
from difflms.protocol.errors import WireError
from difflms.protocol.vectors import magnitude

VERSION: Final = 1

ESTIMATE: Final = 0  # w, to other clusters
SAMPLE: Final = 1  # x and d, where C ≠ I
PSI: Final = 2  # ψ, inside the cluster
HEARTBEAT: Final = 3
NOTHING: Final = 255

# The `since` of a node that takes no part in rounds at present.
NEVER: Final = limits.ROUNDS

_HEADER = struct.Struct("<BBQQQ")
_PULSE = struct.Struct("<QQQdBB")
_LARGEST = _HEADER.size + 2 * 8 * (limits.DIMENSION + 1)

Round = Annotated[int, Field(ge=0, le=limits.ROUNDS)]


# These schemas are typed dicts because pydantic checks one in a third of a model's time.
class Value(TypedDict):
    """A w, ψ or shared sample, labelled with the round that uses it."""

    kind: Annotated[int, Field(ge=ESTIMATE, le=PSI)]
    sender: int
    round: Annotated[int, Field(ge=1, le=limits.ROUNDS)]
    vector: bytes


class Pulse(TypedDict):
    """What a heartbeat says about its sender."""

    life: int  # grows with each restart
    beat: int  # grows with each heartbeat of one life
    since: Round  # the first round of the sender's unbroken series
    clock: Annotated[float, Field(ge=0, le=limits.ROUNDS)]  # real time, in rounds
    hears: bool  # whether the sender hears the receiver
    wants: int  # the kind of value that the sender lacks for its round, or NOTHING


class Heartbeat(Pulse):
    sender: int
    round: Round  # the last round that the sender began
    vector: bytes  # its estimate, or empty if it has none to offer


_pulse_fields = itemgetter(*Pulse.__annotations__)
_check_value = TypeAdapter(Value).validator.validate_python
_check_heartbeat = TypeAdapter(Heartbeat).validator.validate_python


class Codec:
    """Encodes one node's messages, and decodes those of its run."""

    def __init__(self, run: int, sender: int, dimension: int) -> None:
        self._run = run
        self._sender = sender
        vector, row = 8 * dimension, 8 * (dimension + 1)
        self._sizes = ((vector,), (0, row, 2 * row), (vector,), (0, vector))
        estimate = 2 * limits.ESTIMATE
        self._bounds = (estimate, 8 * limits.SAMPLE, estimate, estimate)

    def value(self, kind: int, round: int, vector: bytes) -> bytes:
        return _HEADER.pack(VERSION, kind, self._run, self._sender, round) + vector

    def heartbeat(self, round: int, pulse: Pulse, estimate: bytes) -> bytes:
        return self.value(HEARTBEAT, round, _PULSE.pack(*_pulse_fields(pulse)) + estimate)

    def decode(self, frame: bytes) -> Value | Heartbeat:
        """Raises WireError, and nothing else, for any frame that is not fit to use."""
        if frame and frame[0] != VERSION:
            raise WireError("version", f"it speaks protocol {frame[0]}, this node {VERSION}")
        if len(frame) > _LARGEST:
            raise WireError("oversize")
        try:
            _, kind, run, sender, round = _HEADER.unpack_from(frame)
            vector = frame[_HEADER.size :]
            if kind == HEARTBEAT:
                fields = dict(zip(Pulse.__annotations__, _PULSE.unpack_from(vector), strict=True))
                vector = vector[_PULSE.size :]
                message = _check_heartbeat(
                    {**fields, "sender": sender, "round": round, "vector": vector}
                )
            else:
                message = _check_value(
                    {"kind": kind, "sender": sender, "round": round, "vector": vector}
                )
        except (struct.error, ValidationError):
            raise WireError("malformed") from None
        if run != self._run:
            raise WireError("other_run")
        if len(vector) not in self._sizes[kind]:
            raise WireError("wrong_length")
        if not magnitude(vector) <= self._bounds[kind]:
            raise WireError("non_finite")
        return message  # type: ignore[no-any-return]
