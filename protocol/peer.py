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
from .vectors import within

VERSION: Final = 1

ESTIMATE: Final = 0  # w, to other clusters
SAMPLE: Final = 1  # x and d, where C ≠ I
PSI: Final = 2  # ψ, inside the cluster
HEARTBEAT: Final = 3
NOTICE: Final = 4  # rare news, as JSON
NOTHING: Final = 255

# The `since` of a node that takes no part in rounds at present.
NEVER: Final = limits.ROUNDS

_HEADER = struct.Struct("<BBQQQ")
_PULSE = struct.Struct("<QQQdBB")
_HEADER_BYTES = _HEADER.size
_LARGEST = _HEADER_BYTES + 2 * 8 * (limits.DIMENSION + 1)

Round = Annotated[int, Field(ge=0, le=limits.ROUNDS)]


# These schemas are a tuple and a typed dict, which pydantic checks much faster than a model.
# The header holds the version, the kind, the run, the sender and the round.
Header = tuple[
    Annotated[int, Field(ge=VERSION, le=VERSION)],
    Annotated[int, Field(le=NOTICE)],
    int,
    int,
    Round,
]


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


# The kind, the sender, the round, and then a heartbeat, a notice, or else the w, ψ or shared sample
# that this round uses.
Decoded = tuple[int, int, int, Heartbeat | Notice | bytes]

_pulse_fields = itemgetter(*Pulse.__annotations__)
_check_header = TypeAdapter(Header).validator.validate_python
_check_heartbeat = TypeAdapter(Heartbeat).validator.validate_python


def sender_of(frame: bytes) -> int:
    """As the frame states it, unchecked."""
    return int.from_bytes(frame[10:18], "little")


class Codec:
    """Encodes one node's messages, and decodes those of its run."""

    def __init__(self, run: int, sender: int, dimension: int) -> None:
        self._run = run
        self._sender = sender
        vector, row = 8 * dimension, 8 * (dimension + 1)
        self._sizes = [(vector,), (0, row, 2 * row), (vector,), (0, vector), (0,)]
        estimate = 2 * limits.ESTIMATE
        self._bounds = [estimate, 8 * limits.SAMPLE, estimate, estimate, 0]

    def expect_psi(self, floats: int, bound: float) -> None:
        """A ψ is whatever the learner says it is."""
        self._sizes[PSI], self._bounds[PSI] = (8 * floats,), bound

    def value(self, kind: int, round: int, vector: bytes) -> bytes:
        return _HEADER.pack(VERSION, kind, self._run, self._sender, round) + vector

    def heartbeat(self, round: int, pulse: Pulse, estimate: bytes) -> bytes:
        return self.value(HEARTBEAT, round, _PULSE.pack(*_pulse_fields(pulse)) + estimate)

    def notice(self, notice: Notice) -> bytes:
        return self.value(NOTICE, 0, notice.model_dump_json().encode())

    @property
    def standard(self) -> object:
        """Codecs that are equal in this accept the same frames."""
        return self._run, self._sizes[:], self._bounds[:]

    def decode(self, frame: bytes) -> Decoded:
        """Raises WireError, and nothing else, for any frame that is not fit to use."""
        try:
            _, kind, run, sender, round = _check_header(_HEADER.unpack_from(frame))
            vector = frame[_HEADER_BYTES:]
            body: Heartbeat | Notice | bytes = vector
            if kind == HEARTBEAT:
                pulse = dict(zip(Pulse.__annotations__, _PULSE.unpack_from(vector), strict=True))
                vector = vector[_PULSE.size :]
                body = _check_heartbeat({**pulse, "round": round, "vector": vector})
            elif kind == NOTICE:
                body, vector = Notice.model_validate_json(vector), b""
            elif not round:
                raise WireError("malformed")
        except (struct.error, ValidationError):
            if frame and frame[0] != VERSION:
                detail = f"it speaks protocol {frame[0]}, this node {VERSION}"
                raise WireError("version", detail) from None
            raise WireError("malformed") from None
        if run != self._run:
            raise WireError("other_run")
        if len(vector) not in self._sizes[kind]:
            raise WireError("oversize" if len(frame) > _LARGEST else "wrong_length")
        if not within(vector, self._bounds[kind]):
            raise WireError("non_finite")
        return kind, sender, round, body
