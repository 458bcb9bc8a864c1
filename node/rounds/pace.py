"""When a round begins, and how long it waits for neighbours. No I/O."""

import math
from abc import ABC, abstractmethod

from ...protocol.control import Timing
from ...protocol.peer import Heartbeat
from ..sources import Source, StreamQueue
from .neighbours import Neighbours


def until_turn(node_tag: int, now: float, interval: float) -> float:
    """The time to a node's next periodic chore. Each node has a moment of its own in the
    interval, since on a shared machine all at once would make a round late."""
    wait = (node_tag % 1000 / 1000 * interval - now) % interval
    return wait if wait > interval / 10 else wait + interval


class Pace(ABC):
    lockstep = False
    follows = False  # whether a neighbour's value can make a round due
    lag = 0  # how many rounds behind a neighbour's value may be without being waited for
    skips_by_design = False  # whether a round that it skips is no missed deadline
    slack = 16  # how many rounds ahead of what we knew a neighbour is believed without question

    def __init__(self, timing: Timing, neighbours: Neighbours) -> None:
        self.timing = timing
        self._neighbours = neighbours

    @abstractmethod
    def due(self, round: int, now: float) -> float:
        """When `round` should begin."""

    @abstractmethod
    def deadlines(self, due: float, now: float) -> tuple[float, float, float]:
        """When to adapt, to combine and to have finished, come what may."""

    @abstractmethod
    def catch_up(self, round: int, heartbeat: Heartbeat, now: float) -> int:
        """The round to be in, given a neighbour's heartbeat."""

    def start(self, round: int, at: float) -> None:  # noqa: B027
        """`round` is the first, and begins at time `at`."""

    def skip(self, round: int, now: float) -> int:
        """The round to begin, which is `round` unless it is too late for that."""
        return round

    def clock(self, now: float) -> float:
        return 0.0

    @property
    def joining_timeout(self) -> float:
        """How long a node that joins may listen for its neighbours."""
        return self.timing.timeout

    def reach(self, seconds: float, speed: float) -> float:
        """How many rounds a neighbour may gain in `seconds`, if this node can run at `speed`."""
        return 4 * speed * seconds


class Lockstep(Pace):
    """Waits for each live neighbour, and so equals the equations."""

    lockstep = follows = True
    _first = (0, 0.0)
    _interval = 0.01
    _last = 0.0

    def start(self, round: int, at: float) -> None:
        self._first = round, at

    def due(self, round: int, now: float) -> float:
        every = self._neighbours.every
        if every and not every[0].can_supply(round) and not any(n.can_supply(round) for n in every):
            # A node that is cut off has nobody to wait for. At full speed it would race
            # ahead, and on its return the whole network would skip to its round.
            return self._last + 2 * self._interval
        first, at = self._first
        if round > first + 10:
            self._interval = min((now - at) / (round - first), 1.0)
        return now

    def deadlines(self, due: float, now: float) -> tuple[float, float, float]:
        self._last = now
        return math.inf, math.inf, math.inf

    def catch_up(self, round: int, heartbeat: Heartbeat, now: float) -> int:
        return heartbeat["round"] if heartbeat["round"] > round + 1 else round


class Clock(Pace):
    """Round n begins at origin + n/rate, so lateness never adds up."""

    _origin = math.inf

    def __init__(self, timing: Timing, neighbours: Neighbours, rate: float) -> None:
        super().__init__(timing, neighbours)
        self._rate, self.slack = rate, max(2, int(rate / 2))

    def start(self, round: int, at: float) -> None:
        # A joining node has already set its clock by its neighbours.
        if math.isinf(self._origin) or round > self.clock(at) + 1:
            self._origin = at - round / self._rate

    def due(self, round: int, now: float) -> float:
        return self._origin + round / self._rate

    def deadlines(self, due: float, now: float) -> tuple[float, float, float]:
        period = 1 / self._rate
        return due + 0.25 * period, due + 0.5 * period, due + period

    def skip(self, round: int, now: float) -> int:
        current = int(self.clock(now))
        return current if current - round > max(self._rate * self.timing.timeout, 2) else round

    def catch_up(self, round: int, heartbeat: Heartbeat, now: float) -> int:
        # Transit only makes a neighbour's clock look slow, so one that is ahead really is.
        if heartbeat["clock"] and heartbeat["clock"] > self.clock(now) + 0.1:
            self._origin = now - heartbeat["clock"] / self._rate
        return round

    def clock(self, now: float) -> float:
        return max(0.0, (now - self._origin) * self._rate)

    def reach(self, seconds: float, speed: float) -> float:
        """A late start, and the drift of a very poor clock."""
        return self._rate * (self.timing.timeout + seconds / 1000)


class Samples(Pace):
    """Each sample makes a round. A node without one follows its neighbours' rounds.

    A quiet node never makes rounds of its own: with no data anywhere, regularization alone
    would pull the clusters together.
    """

    lag, follows, slack = 1, True, 1000
    _FAR_BEHIND = 64

    def __init__(self, timing: Timing, neighbours: Neighbours, queue: StreamQueue) -> None:
        super().__init__(timing, neighbours)
        self._queue = queue

    def due(self, round: int, now: float) -> float:
        if self._queue.pending:
            return now
        # One round of slack lets sensors of equal rate, out of phase, share their rounds.
        needed = round if self._queue.exhausted else round + 1
        for n in self._neighbours.every:
            if n.alive and n.round >= needed:
                return now
            if n.disbelieved and any(came == round for _, came in n.strays.values()):
                return now
        return math.inf

    def deadlines(self, due: float, now: float) -> tuple[float, float, float]:
        return now + self.timing.wait / 2, now + self.timing.wait, math.inf

    def catch_up(self, round: int, heartbeat: Heartbeat, now: float) -> int:
        return heartbeat["round"] if heartbeat["round"] > round + self._FAR_BEHIND else round


class Readings(Samples):
    """For a fleet on MQTT, where one sensor's readings must not cost every node a round each.

    A node with no reading follows only every `timing.follow` seconds, and skips what lies between.
    """

    skips_by_design = True
    _NEAR = 3  # rounds; a neighbour that is no further ahead can still use our ψ
    _rested = 0.0

    @property
    def joining_timeout(self) -> float:
        return 0.1  # its first reading is waiting

    def due(self, round: int, now: float) -> float:
        due = super().due(round, now)
        return due if self._queue.pending else max(due, self._rested)

    def skip(self, round: int, now: float) -> int:
        front = max((n.round for n in self._neighbours.every if n.alive), default=0)
        return front - 1 if front > round + self._NEAR else round

    def deadlines(self, due: float, now: float) -> tuple[float, float, float]:
        self._rested = now + self.timing.follow
        return super().deadlines(due, now)

    def catch_up(self, round: int, heartbeat: Heartbeat, now: float) -> int:
        return round  # each jump is told to the neighbours, so it would sweep the whole network


def choose_pace(timing: Timing, neighbours: Neighbours, source: Source) -> Pace:
    if timing.rate:
        return Clock(timing, neighbours, timing.rate)
    if isinstance(source, StreamQueue):
        return (Readings if timing.follow else Samples)(timing, neighbours, source)
    return Lockstep(timing, neighbours)
