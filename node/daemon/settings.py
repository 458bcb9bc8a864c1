"""A node's options, checked."""

from dataclasses import dataclass
from pathlib import Path

from ...protocol.addresses import Address
from ...protocol.errors import InputError
from ...protocol.keys import node_credentials, require_keys_or_insecure
from ...protocol.names import clean_name
from ...protocol.storage import PathName
from ..transport.station import Reach


@dataclass(frozen=True)
class Settings:
    id: str
    reach: Reach
    state_dir: Path | None = None
    data_dir: Path = Path()
    stay: bool = False
    report: float = 0.5  # seconds between registrations
    code: tuple[str, ...] = ()  # the labels of the rules and generators that it was given


def node_settings(
    id: str,
    orchestrator: str,
    keys: PathName | None,
    insecure: bool,
    bind: str | None,
    advertise: str | None,
    state_dir: PathName | None,
    data_dir: PathName,
    stay: bool,
    code: tuple[str, ...] = (),
) -> Settings:
    try:
        id = clean_name(id)
    except ValueError as cause:
        raise InputError(f"--id: {cause}") from None
    require_keys_or_insecure(keys, insecure)
    reach = Reach(
        Address.parse(orchestrator),
        None if keys is None else node_credentials(Path(keys), id),
        Address.parse(bind, needs_port=False) if bind else None,
        Address.parse(advertise, needs_port=False) if advertise else None,
    )
    for address in (reach.orchestrator, reach.advertise):
        if address and address.wildcard:
            raise InputError(f"{address} cannot be connected to; name a host")
    state = Path(state_dir) if state_dir else None
    return Settings(id, reach, state, Path(data_dir), stay, code=code)
