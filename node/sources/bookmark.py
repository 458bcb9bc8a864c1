"""How far a node has come in its input file, so that a restart learns no row twice."""

import hashlib
import os

from pydantic import NonNegativeInt

from ...protocol.json_model import JsonModel

_HEAD_BYTES = 4096


class Bookmark(JsonModel):
    """`size` and `head` tell the file from one that has taken its name since."""

    rows: NonNegativeInt  # that have been taken in
    size: NonNegativeInt  # in bytes, as far as it was read
    head: str  # a digest of its first bytes


class Place:
    """Counts the rows of one open file. Those before a bookmark are read, but not used."""

    def __init__(self, descriptor: int) -> None:
        self.rows = 0
        self._descriptor = descriptor
        self._earlier = Bookmark(rows=0, size=0, head="")

    @property
    def replaying(self) -> bool:
        return self.rows < self._earlier.rows

    def bookmark(self) -> Bookmark:
        if self.replaying:
            return self._earlier
        size = os.lseek(self._descriptor, 0, os.SEEK_CUR)
        return Bookmark(rows=self.rows, size=size, head=self._head(size))

    def resume(self, bookmark: Bookmark) -> bool:
        """Returns whether the bookmark is of this file."""
        long_enough = os.fstat(self._descriptor).st_size >= bookmark.size
        if fits := long_enough and self._head(bookmark.size) == bookmark.head:
            self._earlier = bookmark
        return fits

    def _head(self, size: int) -> str:
        return hashlib.sha256(os.pread(self._descriptor, min(size, _HEAD_BYTES), 0)).hexdigest()
