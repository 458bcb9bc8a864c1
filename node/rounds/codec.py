"""One node's frames: encoding its own, and checking those that it receives."""

from ...protocol import limits, peer
from ...protocol.errors import WireError
from ...protocol.peer import HEADER, HEARTBEAT, NOTICE, PSI, VERSION, Heartbeat, Notice, Pulse
from ..learning import packed

_HEADER_BYTES = HEADER.size
_LARGEST = _HEADER_BYTES + 2 * 8 * (limits.DIMENSION + 1)


class Codec:
    def __init__(self, run: int, sender: int, dimension: int) -> None:
        self._run = run
        self._sender = sender
        # By kind: the lengths that a frame's vector may have, and the bound on its values.
        vector, row = 8 * dimension, 8 * (dimension + 1)
        self._sizes = [(vector,), (0, row, 2 * row), (vector,), (0, vector), (0,)]
        estimate = 2 * limits.ESTIMATE
        self._bounds = [estimate, 8 * limits.SAMPLE, estimate, estimate, 0]

    def expect_psi(self, floats: int, bound: float) -> None:
        """A ψ is whatever the learner says it is."""
        self._sizes[PSI], self._bounds[PSI] = (8 * floats,), bound

    def value(self, kind: int, round: int, vector: bytes) -> bytes:
        return HEADER.pack(VERSION, kind, self._run, self._sender, round) + vector

    def heartbeat(self, round: int, pulse: Pulse, estimate: bytes) -> bytes:
        return self.value(HEARTBEAT, round, peer.pack_pulse(pulse) + estimate)

    def notice(self, notice: Notice) -> bytes:
        return self.value(NOTICE, 0, notice.model_dump_json().encode())

    @property
    def standard(self) -> object:
        """Codecs that are equal in this accept the same frames."""
        return self._run, self._sizes[:], self._bounds[:]

    def decode(self, frame: bytes) -> tuple[int, int, int, Heartbeat | Notice | bytes]:
        """The kind, the sender, the round, and a heartbeat, a notice, or else a w, ψ or sample.

        Raises WireError, and nothing else, for any frame that is not fit to use.
        """
        if frame and frame[0] != VERSION:
            raise WireError("version", f"it speaks protocol {frame[0]}, this node {VERSION}")
        if len(frame) < _HEADER_BYTES:
            raise WireError("malformed")
        _, kind, run, sender, round = HEADER.unpack_from(frame)
        if kind > NOTICE or round > limits.ROUNDS or (kind <= PSI and round == 0):
            raise WireError("malformed")
        vector = frame[_HEADER_BYTES:]
        body: Heartbeat | Notice | bytes = vector
        if kind == HEARTBEAT:
            body = peer.read_heartbeat(round, vector)
            vector = body["vector"]
        elif kind == NOTICE:
            body, vector = peer.read_notice(vector), b""
        if run != self._run:
            raise WireError("other_run")
        if len(vector) not in self._sizes[kind]:
            raise WireError("oversize" if len(frame) > _LARGEST else "wrong_length")
        if not packed.within(vector, self._bounds[kind]):
            raise WireError("non_finite")
        return kind, sender, round, body
