"""Where a broker is, from `--mqtt`. No message here repeats that text: it may hold a password."""

import logging
import os
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, unquote

from ...protocol.errors import InputError

log = logging.getLogger("difflms")

VARIABLE = "DIFFLMS_MQTT"
FORM = "mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILES = ("ca", "cert", "key")


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @classmethod
    def parse(cls, url: str | None) -> Self:
        """Without a URL, it is taken from the environment."""
        url = (url or os.environ.get(VARIABLE, "")).strip()
        if not url:
            raise InputError(f"name the broker with --mqtt {FORM}, or in {VARIABLE}")
        scheme, _, rest = url.partition("://")
        # People do not escape their passwords, so all before the last @ is the login.
        login, _, place = rest.rpartition("@")
        place, _, query = place.partition("?")
        host, port = _host_and_port(place.removesuffix("/"), _PORTS.get(scheme.lower()))
        files = dict(parse_qsl(query, keep_blank_values=True))
        is_secure = scheme.lower() == "mqtts"
        if files and not (is_secure and set(files) <= set(_FILES)):
            raise InputError("--mqtt: only mqtts:// has options: ?ca=FILE&cert=FILE&key=FILE")
        user, has_password, password = login.partition(":")
        if has_password and any(url in argument for argument in sys.argv):
            log.warning("other users of this machine can read --mqtt's password; use %s", VARIABLE)
        return cls(
            host,
            port,
            _tls_context(files) if is_secure else None,
            unquote(user) if login else None,
            unquote(password) if has_password else None,
        )


def _host_and_port(place: str, default_port: int | None) -> tuple[str, int]:
    host, port = place, str(default_port)
    if ":" in place and not place.endswith("]"):
        host, _, port = place.rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    is_host = bool(host) and all(letter.isalnum() or letter in ".-_:%" for letter in host)
    is_port = port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536
    if not (default_port and is_host and is_port):
        raise InputError(f"--mqtt: write the broker as {FORM}")
    return host, int(port)


def _tls_context(files: dict[str, str]) -> ssl.SSLContext:
    """The broker's certificate and name are always checked, by `ca` or by the system's."""
    for option, name in files.items():
        if not Path(name).is_file():
            raise InputError(f"--mqtt: the file that {option}= names does not exist")
    try:
        context = ssl.create_default_context(cafile=files.get("ca"))
        # Python 3.13 would refuse the certificates that Mosquitto's own manual makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if "cert" in files:
            context.load_cert_chain(files["cert"], files.get("key"), password="")
    except OSError as error:
        raise InputError(
            f"--mqtt: ca, cert and key must be PEM files with no passphrase ({error.strerror})"
        ) from None
    return context
