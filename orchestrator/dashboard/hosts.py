"""The names that the dashboard answers to.

A web page can point its own site's name at our address, and then read us as its own origin (DNS
rebinding). Its requests carry that name, so we refuse any that a stranger could have registered.
"""

import ipaddress
import os
import socket

from ...protocol.addresses import Address
from ...protocol.background import in_thread
from ...protocol.errors import InputError

VARIABLE = "DIFFLMS_DASHBOARD_HOSTS"

# No public registry sells names below these.
_PRIVATE = (".localhost", ".local", ".internal", ".home.arpa", ".svc")


def _folded(name: str) -> str:
    return name.strip().lower().removesuffix(".")


def _is_private(name: str) -> bool:
    """A number, a name of one word such as a service's, or one in a private domain."""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(_PRIVATE)
    return True


class Hosts:
    def __init__(self, bound: Address) -> None:
        self._loopback = bound.loopback
        self._named = {_folded(name) for name in os.environ.get(VARIABLE, "").split(",")}
        if not bound.wildcard:
            self._named.add(_folded(bound.host))
        self._full_name: str | None = None

    async def welcome(self, header: str) -> bool:
        try:
            asked = Address.parse(header, needs_port=False)
        except InputError:
            return False
        name = _folded(asked.host)
        if asked.loopback or name in self._named or "*" in self._named:
            return True
        if self._loopback:
            return False
        if _is_private(name) or name == _folded(socket.gethostname()):
            return True
        if self._full_name is None:  # the look-up may be slow, and is seldom needed
            self._full_name = _folded(await in_thread(socket.getfqdn))
        return name == self._full_name
