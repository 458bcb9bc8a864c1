"""A few damaged lines cost only themselves. A file with many is probably being misread."""

from pathlib import Path

from ...protocol.errors import InputError

# A file is refused if more than this share of its rows is damaged.
MOST_DAMAGED = 0.2
_NAMED = 3
# With so many damaged lines, and few others, the rest of a file is not worth waiting for.
_HOPELESS = 5000


class UnreadableError(InputError):
    """Too many of a file's rows are damaged."""


class Damage:
    """The lines of one file that could not be used. Unless `tolerated`, the first is an error."""

    def __init__(self, path: Path, tolerated: bool) -> None:
        self._path, self._tolerated = path, tolerated
        self._first: list[tuple[int, str]] = []
        self._latest = 0
        self.lines = 0
        self.rows = 0  # all that were to be read, the damaged ones included

    def add(self, line: int, problem: str) -> None:
        if not self._tolerated:
            raise InputError(f"{self._path}, line {line}: {problem}")
        if line == self._latest:
            return
        self._latest = line
        self.lines += 1
        self._first = sorted([*self._first, (line, problem)])[:_NAMED]
        if self.lines >= _HOPELESS and self.lines > 0.9 * self.rows:
            raise self._refusal()

    def verdict(self) -> list[str]:
        """The warnings, once the whole file is read."""
        if self.lines > MOST_DAMAGED * self.rows:
            raise self._refusal()
        notes = [
            f"{self._path.name}, line {line} is damaged, and what cannot be read is left out: {why}"
            for line, why in self._first
        ]
        if self.lines > _NAMED:
            notes.append(f"{self._path.name}: {self.lines:,} of its {self.rows:,} rows are damaged")
        return notes

    def _refusal(self) -> UnreadableError:
        line, problem = self._first[0]
        others = f" ({self.lines:,} of {self.rows:,} rows cannot be read)" if self.lines > 1 else ""
        return UnreadableError(f"{self._path}, line {line}: {problem}{others}")
