"""What passes between a node and its neighbours: w, ψ and samples, by round."""

from collections import Counter

from ...protocol.control import Assignment
from ...protocol.names import tag
from ...protocol.peer import PSI, SAMPLE
from .board import Board
from .codec import Codec
from .neighbours import HELD_ROUNDS, Neighbour, Neighbours
from .pace import Pace

# In place of a frame, to the readers of the board that wait for a new value there.
NUDGE = b""


class Exchange:
    def __init__(self, assignment: Assignment, counters: Counter[str]) -> None:
        self.outbox: list[tuple[list[str], bytes]] = []
        self.tag = tag(assignment.node)
        self.codec = Codec(assignment.run, self.tag, assignment.dimension)
        self.neighbours = Neighbours(assignment.node, counters)
        self.exact = True  # whether every value used so far was of the right round
        self._counters = counters
        self.awaited: Neighbour | None = None
        self.board, self._node = Board(), assignment.node

    def configure(self, assignment: Assignment, now: float) -> None:
        self._max_age = assignment.timing.max_age
        self.board.configure(assignment)
        for neighbour in self.neighbours.every:
            if neighbour.board:
                neighbour.board.dismiss(self._node)
        self.neighbours.configure(assignment.links, now)

    def send(self, kind: int, round: int, vector: bytes) -> None:
        board = self.board
        sent, board.newest[kind] = board.held[kind], round
        sent[round] = vector
        if sent.pop(round - HELD_ROUNDS, None) is None and len(sent) > HELD_ROUNDS:
            del sent[min(sent)]
        if recipients := board.recipients[kind]:
            self.outbox.append((recipients, self.codec.value(kind, round, vector)))
        if watchers := board.watchers[kind]:
            self.outbox.append(([*watchers], NUDGE))
            watchers.clear()

    def gather(
        self, kind: int, round: int, neighbours: list[Neighbour], pace: Pace, patient: bool
    ) -> list[bytes | None] | None:
        """Each neighbour's value for `round`, else a fresh enough stand-in, else None.

        While `patient`, there is no list at all until `awaited` has been heard from.
        """
        if patient and self.awaits(kind, round, neighbours, pace):
            return None
        lockstep = pace.lockstep
        return [self._take(kind, round, neighbour, lockstep) for neighbour in neighbours]

    def awaits(self, kind: int, round: int, neighbours: list[Neighbour], pace: Pace) -> bool:
        for neighbour in neighbours:
            if round in neighbour.held[kind] or not neighbour.can_supply(round):
                continue
            # One that runs another learner has no ψ for us. Lockstep still waits until it has
            # begun the round, since it would skip its rows to follow a node that ran ahead.
            is_apart = kind == PSI and neighbour.misfits and neighbour.unreadable
            if is_apart and (not pace.lockstep or neighbour.round >= round):
                continue
            if pace.lockstep or neighbour.newest[kind] < round - pace.lag:
                self.awaited = neighbour
                if neighbour.board and self._node not in neighbour.board.watchers[kind]:
                    neighbour.board.watchers[kind].append(self._node)
                return True
        return False

    def _take(self, kind: int, round: int, neighbour: Neighbour, lockstep: bool) -> bytes | None:
        held = neighbour.held[kind]
        label, vector = round, held.get(round)
        if vector is None:
            self.exact = False
            if kind in neighbour.strays and neighbour.disbelieved:
                vector, label = neighbour.strays[kind]
            elif not lockstep:
                vector = held.get(label := neighbour.newest[kind])
            if vector is None or label < round - self._max_age:
                self._counters["skipped_values"] += 1
                return None
            self._counters["stale_values"] += 1
        if kind == SAMPLE:  # no sample is learned from twice
            if label <= neighbour.sample_used:
                return None
            neighbour.sample_used = label
        return vector

    def supply(self, neighbour: Neighbour, kind: int, round: int, begun: int) -> None:
        """Send a wanted value again, or for the first time if the link is newer than the round."""
        if kind > PSI:
            return
        vector = self.board.held[kind].get(round)
        if vector is not None or (kind == SAMPLE and 0 < round <= begun):
            self.outbox.append(([neighbour.id], self.codec.value(kind, round, vector or b"")))

    def forget_psi(self) -> None:
        """The learner has changed, and cannot read the ψ of the one before."""
        self.board.held[PSI].clear()
        for neighbour in self.neighbours.every:
            neighbour.held[PSI].clear()
            neighbour.strays.clear()
            neighbour.misfits.clear()
