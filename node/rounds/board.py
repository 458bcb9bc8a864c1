"""A node's latest values, and who gets them. No I/O.

Most neighbours are sent frames. One in the same process may read the board in place instead, so
that a value costs its sender the same for any number of those.
"""

from collections.abc import Mapping
from typing import Protocol

from ...protocol.control import Assignment
from ...protocol.peer import ESTIMATE, PSI, SAMPLE


class Reader(Protocol):
    """What a neighbour in the same process knows of this node."""

    def read_from(self, board: "Board | None") -> None: ...


class Board:
    def __init__(self) -> None:
        self.held: tuple[dict[int, bytes], ...] = ({}, {}, {})  # by kind, then round
        self.newest = [0, 0, 0]
        self.watchers: tuple[list[str], ...] = ([], [], [])  # readers that wait, by kind
        self.recipients: dict[int, list[str]] = {}  # of frames, by kind
        self.readers: dict[str, Reader] = {}  # by id

    def configure(self, assignment: Assignment) -> None:
        """Every neighbour is sent frames again, until it is admitted anew."""
        for view in self.readers.values():
            view.read_from(None)
        self.readers.clear()
        self._users = {
            ESTIMATE: [link.id for link in assignment.outside],
            SAMPLE: [link.id for link in assignment.links if link.shares],
            PSI: [link.id for link in assignment.inside],
        }
        self.shares = bool(self._users[SAMPLE])
        self._address()

    def admit(self, readers: Mapping[str, Reader]) -> None:
        """They must take this node's values as they are: with its codec, and with no loss."""
        for view in readers.values():
            view.read_from(self)
        self.readers |= readers
        self._address()

    def dismiss(self, reader: str) -> None:
        self.readers.pop(reader).read_from(None)
        self._address()

    def _address(self) -> None:
        for kind, ids in self._users.items():
            self.recipients[kind] = [id for id in ids if id not in self.readers]
