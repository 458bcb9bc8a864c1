"""After a run has ended: telling the neighbours that have not heard."""

from contextlib import suppress

from ...protocol.control import Assignment
from ...protocol.errors import WireError
from ...protocol.names import tag
from ...protocol.peer import HEARTBEAT, Notice
from ..rounds.codec import Codec
from ..transport.links import Links


def announce_end(assignment: Assignment, end: Notice, links: Links) -> None:
    """Tell each neighbour now, and again whenever it shows that it runs on."""
    codec = Codec(assignment.run, tag(assignment.node), assignment.dimension)
    ids, notice = {tag(link.id): link.id for link in assignment.links}, codec.notice(end)

    def answer(frame: bytes, key: str | None, now: float) -> bool:
        with suppress(WireError):
            kind, sender, *_ = codec.decode(frame)
            if kind == HEARTBEAT and sender in ids:
                links.insist(ids[sender], notice)
        return False

    links.configure(assignment.links, 0)
    links.inbox.attach(answer, lambda: None)
    for id in ids.values():
        links.insist(id, notice)
