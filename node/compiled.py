"""Which form of the learners runs: the compiled one, or the source.

A module with a .pxd beside it can be compiled, which deploy/compiling.py does. The whole set goes
into one folder, named after this Python and a hash of the sources, and that folder appears only
once it is complete. So a stale or half-built set is never found, and the source runs instead.

The build reads this file before difflms is installed, so it imports only the standard library.
"""

import functools
import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import source_hash, spec_from_file_location
from pathlib import Path
from types import ModuleType

PACKAGE = "difflms.node"
HOME = Path(__file__).resolve().parent
BUILDS = HOME / "_compiled"
# Where a build that failed leaves its cause, since pip hides what a build prints.
FAILURE = "failure.txt"

SUFFIX = EXTENSION_SUFFIXES[0]
PLATFORM = SUFFIX.split(".")[1]  # as in cpython-311-x86_64-linux-gnu

# A run that ends sooner has kept nobody waiting, so it says nothing about its speed.
_LONG_RUN_SECONDS = 5.0

_REMEDY = (
    "install a C compiler and Python's headers (Debian and Ubuntu: apt install gcc python3-dev; "
    "macOS: xcode-select --install), then run `make compiled` in a checkout, or else install "
    "difflms again with pip's --force-reinstall --no-cache-dir"
)


def read_sources() -> dict[str, bytes]:
    """Every .pxd and the .py beside it, by their paths below this package."""
    sources = {}
    for declarations in sorted(HOME.rglob("*.pxd")):
        for file in (declarations, declarations.with_suffix(".py")):
            if file.is_file():
                sources[file.relative_to(HOME).as_posix()] = file.read_bytes()
    return sources


def build_name(sources: dict[str, bytes]) -> str:
    """The name of the folder that holds what these sources compile to."""
    script = HOME.parent / "deploy" / "compiling.py"  # which holds the compiler's settings
    settings = script.read_bytes() if script.is_file() else b""
    return f"{PLATFORM}.{source_hash(repr(sources).encode() + settings).hex()}"


def _source_is_wanted() -> bool:
    return os.environ.get("DIFFLMS_INTERPRETED", "") not in ("", "0")


@functools.cache
def _extensions() -> dict[str, Path]:
    """By module name. A process decides once, so that it never mixes the two forms."""
    if _source_is_wanted():
        return {}
    folder = BUILDS / build_name(read_sources())
    return {file.name.removesuffix(SUFFIX): file for file in folder.glob(f"*{SUFFIX}")}


def why_interpreted() -> str | None:
    """None if the learners are compiled. Otherwise the cause, and what to do about it."""
    if _extensions():
        return None
    if _source_is_wanted():
        return "DIFFLMS_INTERPRETED is set; unset it"
    if (BUILDS / FAILURE).is_file():
        return f"{(BUILDS / FAILURE).read_text()}; {_REMEDY}"
    if any(BUILDS.glob(f"{PLATFORM}.*")):
        return "their source has changed since the build; run `make compiled`"
    return f"they were not built for this Python; {_REMEDY}"


def describe() -> str:
    cause = why_interpreted()
    return f"The learners are not compiled: {cause}." if cause else "The learners are compiled."


@functools.cache
def warn_if_slow() -> None:
    """Call this for a learner other than plain LMS. A process warns at most once."""
    if cause := why_interpreted():
        logging.getLogger("difflms").warning(
            "least squares, the screen and learned clusters are much slower than they could be, "
            "because the learners are not compiled: %s",
            cause,
        )


@contextmanager
def warning_if_long(applies: bool) -> Iterator[None]:
    """Call `warn_if_slow` once the block has taken a while, if that `applies` to its learner."""
    timer = threading.Timer(_LONG_RUN_SECONDS, warn_if_slow)
    if applies and why_interpreted():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class _ExtensionFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(f"{PACKAGE}.") and name in _extensions():
            return spec_from_file_location(name, _extensions()[name])
        return None


def prefer_extensions() -> None:
    """From now on, importing a module that is compiled gives its extension."""
    sys.meta_path.insert(0, _ExtensionFinder())
