"""One sensor: the update, the round logic, sample sources, links, checkpoints, the daemon."""

from .compiled import prefer_extensions

prefer_extensions()
