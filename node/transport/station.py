"""A site with sockets of its own: where it listens, and the address that others should use."""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from ...protocol import sockets
from ...protocol.addresses import Address, route_to
from ...protocol.background import resolve
from ...protocol.errors import InputError
from ...protocol.gate import Gate
from ...protocol.keys import Credentials
from .links import Links
from .uplink import Uplink

log = logging.getLogger("difflms")


@dataclass(frozen=True)
class Reach:
    """A node's options for the network."""

    orchestrator: Address
    credentials: Credentials | None
    bind: Address | None = None
    advertise: Address | None = None


class Station:
    def __init__(self, name: str, gate: Gate, reach: Reach, room: int = sockets.QUEUE) -> None:
        """`room` is how many messages may queue to and from the orchestrator."""
        self._gate, self._reach = gate, reach
        self.uplink = Uplink(name, gate.context, reach.orchestrator, reach.credentials, room)
        self._links: Links | None = None

    async def enter(self, node: str, counters: Counter[str], port: int) -> Links:
        reach, bind = self._reach, self._reach.bind
        if bind is None:
            local = reach.orchestrator.loopback and not reach.advertise
            host = (await resolve(reach.orchestrator)).host if local else "*"
            bind = Address(host, reach.advertise.port if reach.advertise else 0)
        self._bound = await resolve(bind)
        self.uplink.counters = counters
        own = reach.credentials.own if reach.credentials else None
        if port and not bind.port:  # where the neighbours will look for it
            try:
                self._links = Links(
                    node, self._gate, own, Address(self._bound.host, port), counters
                )
            except InputError:
                log.warning("%s: its last port, %d, is taken, so it has another", node, port)
        self._links = self._links or Links(node, self._gate, own, self._bound, counters)
        return self._links

    @property
    def address(self) -> str | None:
        links, advertise = self._links, self._reach.advertise
        if not links:
            return None
        host = advertise.host if advertise else self._own_host(links)
        return host and str(Address(host, (advertise and advertise.port) or links.port))

    def _own_host(self, links: Links) -> str | None:
        """As the orchestrator would see it, or if that cannot be found, a neighbour."""
        if not self._bound.wildcard:
            return self._bound.host
        if not self.uplink.local_host and links.last_target:
            with suppress(OSError):
                return route_to(links.last_target)
        return self.uplink.local_host or None

    def leave(self, node: str) -> None:
        self.uplink.close(linger=300)
        if self._links:
            self._links.close()
