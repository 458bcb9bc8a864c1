"""The quick way through ordinary lines: many at once.

Whatever this cannot vouch for gives None, and the reader then goes row by row.
"""

import re
from contextlib import suppress

import numpy as np

from ...protocol import limits
from ...protocol.names import tidy
from ...protocol.vectors import Array
from . import cells as cell

_RUN_OF_SPACES = re.compile("  +")
_NEWLINE, _QUOTE, _MINUS, _ZERO = b'\n"-0'
# A whole number of so many digits and a power of ten are exact floats, so their quotient is
# rounded just as `float` rounds the decimal.
_DIGITS = 15
_POWERS = np.array([float(10**n) for n in range(_DIGITS + 1)])


class Grid:
    """Lines that all have the header's number of cells. `ends` says where each cell ends."""

    def __init__(self, data: bytes, ends: np.ndarray, width: int, delimiter: str) -> None:
        self.data, self._delimiter = data, delimiter
        self._bytes = np.frombuffer(data, np.uint8)
        self._starts = np.append(0, ends[:-1] + 1).reshape(-1, width)
        self._ends = ends.reshape(-1, width)

    def __len__(self) -> int:
        return len(self._ends)

    def row(self, number: int) -> list[str]:
        line = self.data[self._starts[number, 0] : self._ends[number, -1]]
        return cell.split(line.decode(), self._delimiter)

    def cells(self, place: int, rows: np.ndarray | slice = slice(None)) -> list[bytes]:
        return self._cut(self._starts[rows, place], self._ends[rows, place])

    def labels(self, place: int) -> list[str]:
        starts = self._starts[:, place]
        lengths = self._ends[:, place] - starts
        if lengths.max() > 7:
            column = self.cells(place)
            tidied = {text: tidy(self._unquote(text)) for text in set(column)}
            return [*map(tidied.__getitem__, column)]
        # A short cell, such as an hour or an id, fits into one number, and few of those differ.
        packed = np.zeros(len(starts), np.int64)
        for offset in range(lengths.max()):
            packed = 256 * packed + self._bytes.take(starts + offset, mode="clip") * (
                lengths > offset
            )
        _, first, which = np.unique(packed, return_index=True, return_inverse=True)
        texts = [tidy(self._unquote(text)) for text in self.cells(place, first)]
        return list(np.array(texts, object)[which].tolist())

    def wordy_leads(self) -> set[str]:
        """The first cells that do not begin with a digit."""
        wordy = self._bytes[self._starts[:, 0]] - np.uint8(_ZERO) > 9
        return {self._unquote(text).strip() for text in set(self.cells(0, wordy))}

    def filled(self, places: list[int], rows: np.ndarray) -> np.ndarray:
        """Whether one of these cells begins with a letter or a digit, and so is not blank."""
        first = self._bytes[self._starts[rows][:, places]]
        wordy = (first | 32) - np.uint8(ord("a")) < 26
        return np.asarray((wordy | (first - np.uint8(_ZERO) <= 9)).any(axis=1))

    def numbers(self, places: list[int], reader: cell.Numbers, wanted: np.ndarray) -> Array | None:
        """As (rows, columns), with NaN outside the `wanted` rows."""
        starts, ends = (
            every.take(places, axis=1).compress(wanted, axis=0).ravel()
            for every in (self._starts, self._ends)
        )
        values, simple = self._decimals(starts, ends, reader.mark)
        if len(others := np.flatnonzero(~simple | reader.spelled_markers)):
            try:
                values[others] = self._floats(self._cut(starts[others], ends[others]), reader)
            except ValueError:
                return None
        if reader.markers:
            values[np.isin(values, list(reader.markers))] = np.nan
        numbers = np.full((len(self), len(places)), np.nan)
        numbers[wanted] = values.reshape(np.count_nonzero(wanted), len(places))
        return None if (np.abs(values) > limits.SAMPLE).any() else numbers

    def _decimals(
        self, starts: np.ndarray, ends: np.ndarray, mark: str
    ) -> tuple[Array, np.ndarray]:
        """Cells such as -12.5, a character of all at a time, and which cells are like that."""
        negative = self._bytes.take(starts) == _MINUS
        starts = starts + negative
        lengths = np.minimum(ends - starts, _DIGITS + 1).astype(np.uint8)
        simple = lengths <= _DIGITS
        value = np.zeros(len(starts))
        digits, marks, decimals = np.zeros((3, len(starts)), np.uint8)
        for offset in range((lengths * simple).max(initial=0)):
            character, inside = self._bytes[offset:].take(starts, mode="clip"), lengths > offset
            digit = character - np.uint8(_ZERO)
            is_digit = (inside & (digit <= 9)).view(np.uint8)
            value *= 1 + 9 * is_digit
            value += digit * is_digit
            digits += is_digit
            decimals += is_digit * marks
            marks += (inside & (character == ord(mark))).view(np.uint8)
        simple &= (digits > 0) & (marks <= 1) & (digits + marks == lengths)
        value /= _POWERS.take(decimals, mode="clip")
        return np.negative(value, out=value, where=negative), simple

    def _floats(self, cells: list[bytes], reader: cell.Numbers) -> list[float]:
        plain = reader.mark == "." and not reader.spelled_markers and b"_" not in b"".join(cells)
        if plain:
            with suppress(ValueError):
                return [float(text or "nan") for text in cells]

        def number(text: bytes) -> float:
            if plain:
                with suppress(ValueError):
                    return float(text)
            return reader.read(self._unquote(text))

        read = {text: number(text) for text in set(cells)}
        return [*map(read.__getitem__, cells)]

    def _cut(self, starts: np.ndarray, ends: np.ndarray) -> list[bytes]:
        """Cells, with their quotes."""
        data = self.data
        return [data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

    def _unquote(self, text: bytes) -> str:
        return cell.split(text.decode(), self._delimiter)[0] if b'"' in text else text.decode()


def grid(text: str, width: int, delimiter: str) -> Grid | None:
    """`text` is whole lines."""
    if not (text.endswith("\n") and delimiter.isascii()) or "\0" in text:
        return None
    if delimiter == " ":
        lines = "\n".join(map(str.strip, text.replace("\t", " ").split("\n")))
        text = _RUN_OF_SPACES.sub(" ", lines)
    # Every line may end in further delimiters.
    extra = text.count(delimiter, 0, text.index("\n")) + 1 - width
    if extra > 0:
        if text.count(ending := delimiter * extra + "\n") != text.count("\n"):
            return None
        text = text.replace(ending, "\n")
    characters = np.frombuffer(data := text.encode(errors="replace"), np.uint8)
    newlines = characters == _NEWLINE
    ends = np.flatnonzero(newlines | (characters == ord(delimiter)))
    if (
        len(ends) != width * np.count_nonzero(newlines)
        or not newlines[ends[width - 1 :: width]].all()
    ):
        return None
    if b'"' in data:  # each quote must be closed within its cell
        quotes = np.flatnonzero(characters == _QUOTE)
        if len(quotes) % 2 or (ends[ends.searchsorted(quotes[::2])] < quotes[1::2]).any():
            return None
    return Grid(data, ends, width, delimiter)
