"""How far a node has come in one input file, so that a restart goes on just there."""

import hashlib
import os
from collections.abc import Iterator

from pydantic import NonNegativeInt

from ...protocol.json_model import JsonModel
from .splitter import Splitter

READ_BYTES = 1 << 16
_HEAD_BYTES, _TAIL_BYTES = 4096, 256


class Position(JsonModel):
    offset: NonNegativeInt  # in bytes, of a line's start
    used: NonNegativeInt  # of the lines from there on
    tail: str  # a digest of the last bytes that were read


class Bookmark(JsonModel):
    """`size` and the digests tell the file from one that has taken its name since."""

    rows: NonNegativeInt  # that have been taken in
    size: NonNegativeInt  # in bytes, as far as it was read
    head: str  # a digest of its first bytes
    position: Position | None = None  # earlier releases only counted the rows


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Place:
    """Reads one open file, which may grow. The caller counts the `rows` among its lines."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.rows = 0
        self.overwritten = False  # what was read is no longer in the file
        self._splitter: Splitter | None = None
        self._size = self._offset = os.lseek(descriptor, 0, os.SEEK_CUR)
        self._head, self._tail = self._ends(self._size)
        self._used = self._to_skip = 0
        self._replayed = Bookmark(rows=0, size=0, head="")

    @property
    def replaying(self) -> bool:
        """Whether the rows come before an earlier release's bookmark, and are not to be used."""
        return self.rows < self._replayed.rows

    def lines(self, encoding: str | None) -> Iterator[str]:
        """The complete lines that have come since the last call."""
        while chunk := self._read():
            self._splitter = self._splitter or Splitter(self._head, encoding, self._offset)
            start, lines = self._splitter.feed(chunk)
            if lines:
                self._offset, self._used = start, 0
                yield from filter(self._is_new, lines)

    def take_unfinished(self) -> str:
        """The last line, if it has no end. Whatever may still be added to it is passed over."""
        text = self._splitter.unfinished if self._splitter else ""
        if not text.strip() or self._to_skip:
            return ""
        self._to_skip = 1
        return text

    def bookmark(self) -> Bookmark:
        if self.replaying:
            return self._replayed
        used = self._used + self._to_skip
        position = Position(offset=self._offset, used=used, tail=_digest(self._tail))
        head = _digest(self._head)
        return Bookmark(rows=self.rows, size=self._size, head=head, position=position)

    def resume(self, bookmark: Bookmark) -> bool:
        """Returns whether the bookmark is of this file. Call it before any line is read."""
        (head, tail), position = self._ends(bookmark.size), bookmark.position
        if os.fstat(self.descriptor).st_size < bookmark.size or _digest(head) != bookmark.head:
            return False
        if position is None:
            self._replayed = bookmark
            return True
        if _digest(tail) != position.tail:
            return False
        self.rows, self._to_skip = bookmark.rows, position.used
        self._size = self._offset = position.offset
        self._head, self._tail = self._ends(self._size)
        return True

    def _is_new(self, line: str) -> bool:
        self._used += 1
        if self._to_skip:
            self._to_skip -= 1
            return False
        return True

    def _read(self) -> bytes:
        """The last bytes are read again: a file may have been emptied and have grown back."""
        tail = self._tail
        found = os.pread(self.descriptor, len(tail) + READ_BYTES, self._size - len(tail))
        chunk = found[len(tail) :]
        same_head = not chunk or os.pread(self.descriptor, len(self._head), 0) == self._head
        if not (found.startswith(tail) and same_head):
            self.overwritten = True
            return b""
        self._size += len(chunk)
        self._head += chunk[: _HEAD_BYTES - len(self._head)]
        self._tail = found[-_TAIL_BYTES:]
        return chunk

    def _ends(self, size: int) -> tuple[bytes, bytes]:
        """Of the file's first `size` bytes."""
        head, tail = min(size, _HEAD_BYTES), min(size, _TAIL_BYTES)
        return os.pread(self.descriptor, head, 0), os.pread(self.descriptor, tail, size - tail)
