"""TCP addresses: parsing, looking up, and finding our own."""

import ipaddress
import re
import socket
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from .errors import InputError

_FORM = re.compile(
    r"(?:tcp://)?(?:\[(?P<six>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]{1,253}|\*))"
    r"(?::(?P<port>[0-9]{1,5}|\*))?"
)


class Address(NamedTuple):
    """A host and a port. Port 0 means any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, *, needs_port: bool = True) -> "Address":
        found = _FORM.fullmatch(text.strip())
        port = int(found["port"]) if found and found["port"] not in (None, "*") else 0
        if not found or port > 65535 or (needs_port and not port):
            raise InputError(
                f'"{text[:300]}" is not an address; write tcp://HOST:PORT, '
                "with an IPv6 host in brackets"
            )
        return cls(found["six"] or found["host"], port)

    def __str__(self) -> str:
        return f"tcp://{self.authority}"

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def wildcard(self) -> bool:
        return self.host in ("*", "0.0.0.0", "::")

    @property
    def is_name(self) -> bool:
        """Whether its host has to be looked up."""
        return not (self.wildcard or _numeric(self.host))

    @property
    def loopback(self) -> bool:
        number = _numeric(self.host)
        return number.is_loopback if number else self.host == "localhost"


Endpoint = Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))]


def _numeric(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def look_up(address: Address, attempt: int = 0) -> Address:
    """A numeric address. Successive attempts go through all that a name has, IPv4 first."""
    try:
        found = socket.getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f'cannot resolve the host "{address.host}": {error}') from None
    hosts = sorted({str(entry[4][0]) for entry in found}, key=lambda host: (":" in host, host))
    return Address(hosts[attempt % len(hosts)], address.port)


def route_to(address: Address) -> str:
    """This host's address on the way to a numeric `address`. Nothing is sent."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])
