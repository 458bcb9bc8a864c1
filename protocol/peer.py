"""Messages between neighbours: one binary frame each. docs/protocol.md gives the layout."""

import struct
from operator import itemgetter
from typing import Annotated, Final

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from . import limits
from .addresses import Endpoint
from .errors import WireError
from .json_model import JsonModel

VERSION: Final = 1

ESTIMATE: Final = 0  # w, to other clusters
SAMPLE: Final = 1  # x and d, where C ≠ I
PSI: Final = 2  # ψ, inside the cluster
HEARTBEAT: Final = 3
NOTICE: Final = 4  # rare news, as JSON
NOTHING: Final = 255

# The `since` of a node that takes no part in rounds at present.
NEVER: Final = limits.ROUNDS

HEADER = struct.Struct("<BBQQQ")  # the version, the kind, the run, the sender and the round
_PULSE = struct.Struct("<QQQdBB")

Round = Annotated[int, Field(ge=0, le=limits.ROUNDS)]


# These schemas are typed dicts, which pydantic checks much faster than models.
class Pulse(TypedDict):
    """What a heartbeat says about its sender."""

    life: int  # grows with each restart
    beat: int  # grows with each heartbeat of one life
    since: Round  # the first round of the sender's unbroken series
    clock: Annotated[float, Field(ge=0, le=limits.ROUNDS)]  # real time, in rounds
    hears: bool  # whether the sender hears the receiver
    wants: int  # the kind of value that the sender lacks for its round, or NOTHING


class Heartbeat(Pulse):
    round: Round  # the last round that the sender began
    vector: bytes  # its estimate, or empty if it has none to offer


class Notice(JsonModel):
    """What a neighbour would otherwise hear only from the orchestrator."""

    address: Endpoint | None = None  # the sender has moved here
    seal: str = Field(default="", max_length=100)  # the run has ended; see `Assignment.sealed`
    reason: str = Field(default="", max_length=4000)
    failed: bool = False


_pulse_fields = itemgetter(*Pulse.__annotations__)
_check_heartbeat = TypeAdapter(Heartbeat).validator.validate_python


def sender_of(frame: bytes) -> int:
    """As the frame states it, unchecked."""
    return int.from_bytes(frame[10:18], "little")


def pack_pulse(pulse: Pulse) -> bytes:
    return _PULSE.pack(*_pulse_fields(pulse))


def read_heartbeat(round: int, body: bytes) -> Heartbeat:
    try:
        pulse = dict(zip(Pulse.__annotations__, _PULSE.unpack_from(body), strict=True))
        heartbeat: Heartbeat = _check_heartbeat(
            {**pulse, "round": round, "vector": body[_PULSE.size :]}
        )
    except (struct.error, ValidationError):
        raise WireError("malformed") from None
    return heartbeat


def read_notice(body: bytes) -> Notice:
    try:
        return Notice.model_validate_json(body)
    except ValidationError:
        raise WireError("malformed") from None
