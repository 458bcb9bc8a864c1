"""A few models, and what they were like earlier, so that each is judged by what it really said.

A sample is scored twice. Its *next* error is that of the model which answered it: the present one,
or an earlier one if its reference came late. Its *later* error is that of a copy made long ago,
which shows how the model would do if it were saved and no longer taught.
"""

from .floats import UNKNOWN, Matrix, Vector, matrix, vector
from .store import Store
from .update import Row

# So many snapshots cover the delay of references. With fewer, the one that is taken for a sample
# is older than the model which answered; more cost memory, and time at every checkpoint.
_SNAPSHOTS = 8
# A copy is judged from so many samples after it was made until twice as many, and sooner at first.
# With fewer, short memories would look fit to keep; with more, the model to keep would follow a
# change late.
_COPY_EVERY = 64.0
# The share of the longest recent delay that is kept with each sample, so that one very late
# reference does not thin out the snapshots for good.
_DELAY_KEPT = 0.99


class Past:
    def __init__(self, count: int, start: Vector) -> None:
        self.count, self.dimension = count, len(start)
        self.models = matrix(count, self.dimension)
        self.next_errors, self.later_errors = vector(count), vector(count)
        self.half_width = UNKNOWN  # of the interval that goes with the present models
        self.given_half_width = 0.0  # of the one that went with the last row's answer
        self._copy = matrix(count, self.dimension)  # the next to be judged as `later`
        self._old_copy = matrix(count, self.dimension)
        self._samples, self._copy_due = 0.0, 1.0
        self._usable_copies = 0  # how many of the two were made of usable models
        self._round = 0.0
        self._delay = 0.0  # in rounds
        self._snapshots = matrix(_SNAPSHOTS * count, self.dimension)
        self._taken = vector(_SNAPSHOTS, -1.0)  # the round that each one answered, or −1
        self._half_widths = vector(_SNAPSHOTS)
        self._newest = 0
        self._has_changed = False  # since the newest snapshot
        for model in range(count):
            self.set_model(model, start)
        self._transfer(self.models, self._copy, 0)
        self._transfer(self.models, self._old_copy, 0)

    def set_model(self, model: int, w: Vector) -> None:
        for j in range(self.dimension):
            self.models[model, j] = w[j]

    def score(self, row: Row) -> None:
        """Set each model's two errors, before any learns from the row."""
        self._samples += 1
        self._delay = max(row.age, _DELAY_KEPT * self._delay)
        snapshot = self._snapshot_of(self._round - row.age) if row.age > 0 else -1
        if snapshot < 0:
            self._errors(self.models, 0, row.z, self.next_errors)
            self.given_half_width = self.half_width
        else:
            self._errors(self._snapshots, snapshot * self.count, row.z, self.next_errors)
            self.given_half_width = self._half_widths[snapshot]
        self._errors(self._old_copy, 0, row.z, self.later_errors)

    def _snapshot_of(self, round: float) -> int:
        """The newest that is no later than `round`, or else the oldest, or −1 if there is none."""
        found = -1
        for back in range(_SNAPSHOTS):
            snapshot = (self._newest + _SNAPSHOTS - back) % _SNAPSHOTS
            if self._taken[snapshot] < 0:
                break
            found = snapshot
            if self._taken[snapshot] <= round:
                break
        return found

    def _errors(self, models: Matrix, first: int, z: Vector, errors: Vector) -> None:
        for model in range(self.count):
            error = z[self.dimension]
            for j in range(self.dimension):
                error -= models[first + model, j] * z[j]
            errors[model] = error

    def later_error(self, model: int) -> float:
        """For an interval. A copy from before the model was usable says nothing of it."""
        return self.later_errors[model] if self._usable_copies == 2 else self.next_errors[model]

    def end_round(self, half_width: float, has_news: bool, is_usable: bool) -> None:
        """The models, which only news changes, will answer the next round with this interval."""
        self.half_width = half_width
        self._round += 1
        self._has_changed = self._has_changed or has_news
        if self._has_changed and self._has_room():
            self._has_changed = False
            self._newest = (self._newest + 1) % _SNAPSHOTS
            self._taken[self._newest], self._half_widths[self._newest] = self._round, half_width
            self._transfer(self.models, self._snapshots, self._newest * self.count)
        if self._samples >= self._copy_due:
            self._copy_due = self._samples + min(self._samples / 2, _COPY_EVERY)
            self._transfer(self._copy, self._old_copy, 0)
            self._transfer(self.models, self._copy, 0)
            if is_usable:
                self._usable_copies = min(self._usable_copies + 1, 2)

    def _has_room(self) -> bool:
        """Whether a new snapshot may replace the oldest."""
        second_oldest = self._taken[(self._newest + 2) % _SNAPSHOTS]
        if second_oldest < 0 or self._round - second_oldest > self._delay:
            return True  # the others reach far enough back
        # The models change too often to keep each, so space the snapshots over the delay.
        return (self._round - self._taken[self._newest]) * (_SNAPSHOTS - 1) >= self._delay

    def _transfer(self, source: Matrix, target: Matrix, first: int) -> None:
        for model in range(self.count):
            for j in range(self.dimension):
                target[first + model, j] = source[model, j]

    def remember(self, store: Store, name: str) -> None:
        store.floats(f"{name}.models", self.models, self._copy, self._old_copy)
        self._samples = store.number(f"{name}.samples", self._samples)
        self._copy_due = store.number(f"{name}.due", self._copy_due)
        self._usable_copies = store.whole(f"{name}.usable", self._usable_copies)
        self.half_width = store.number(f"{name}.half_width", self.half_width)
        self._round = store.number(f"{name}.round", self._round)
        self._delay = store.number(f"{name}.delay", self._delay)
        # Snapshots are most of the state, and of no use where references have proved to be prompt.
        if self._delay > 0 or self._samples < _COPY_EVERY:
            store.floats(f"{name}.snapshots", self._snapshots, self._taken, self._half_widths)
            self._newest = store.whole(f"{name}.newest", self._newest) % _SNAPSHOTS
            self._has_changed = store.flag(f"{name}.changed", self._has_changed)
