"""From bytes to lines: gzip, encodings, line ends and the limit on a line's length."""

import codecs
import functools
import gzip
import io
import itertools
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Protocol

from ...protocol import limits
from ...protocol.errors import InputError, explain

# What is taken for a file that is not all UTF-8: each byte that is not is read in this code page.
LEGACY = "Windows-1252 (a guess)"

codecs.register_error(
    "difflms-legacy",
    lambda e: (e.object[e.start : e.end].decode("cp1252", "replace"), e.end),  # type: ignore[union-attr, attr-defined, unused-ignore]
)

_BATCH = 1 << 18
_GZIP = b"\x1f\x8b"

# How the files begin that hold a table in another form than text.
WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
PARQUET = b"PAR1\x15"

_ZEROS = re.compile("\0+")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Copy(Protocol):
    """A workbook's or a Parquet file's table as CSV, which lasts as long as this object."""

    path: Path
    remark: str  # for the user; {section} stands for the part of the scenario that names the file


class TextFile:
    """A user's table as lines of text."""

    # Makes the copy of a file and a sheet. The orchestrator sets it: nodes lack the libraries.
    convert: Callable[[Path, str | None], Copy] | None = None

    def __init__(self, path: Path, encoding: str | None = None, sheet: str | None = None) -> None:
        self.path = self._stored = path
        self.remark = ""
        if TextFile.convert and head_of(path).startswith((*WORKBOOKS, PARQUET)):
            self._copy = TextFile.convert(path, sheet)
            self._stored, self.remark = self._copy.path, self._copy.remark
        self.encoding = detect_encoding(self._stored, encoding)

    def batches(self, singly: int = 0) -> Iterator[str]:
        return batches(self._stored, self.encoding, singly)


def head_of(path: Path) -> bytes:
    """A file's first bytes. Whatever keeps them from being read is reported later."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(8)
    except OSError:
        return b""


def as_stored(path: Path) -> Path:
    """Files that come from macOS may spell the accents in their names as separate marks."""
    other = path.with_name(unicodedata.normalize("NFD", path.name)) if path.name else path
    return other if other.exists() and not path.exists() else path


def _open(path: Path) -> BinaryIO:
    """A file's content, which gzip may hold, whatever its name."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not a regular file")
    with path.open("rb") as file:
        if file.read(2) != _GZIP:
            return path.open("rb")
    found = path.stat()
    _check_gzip(path, found.st_size, found.st_mtime_ns)
    return gzip.open(path)  # type: ignore[return-value]


@functools.lru_cache(16)
def _check_gzip(path: Path, *version: int) -> None:
    try:
        with path.open("rb") as packed, gzip.open(packed) as file:
            while file.read(1 << 20):
                if file.tell() > max(limits.GZIP_FREE_BYTES, limits.GZIP_RATIO * packed.tell()):
                    raise InputError(
                        f"{path}: it expands past the limit of {limits.GZIP_RATIO} times its "
                        "size; if it is a real table, unpack it first"
                    )
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: this gzip file is damaged or cut short; copy it again") from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the pattern of zero bytes, gives away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_binary(head: bytes) -> bool:
    """A power cut leaves a text file with runs of zeros, but with few other control bytes."""
    return b"\0" in head and 50 * len(_CONTROL.findall(head)) >= len(head) - head.count(0)


def detect_encoding(path: Path, stated: str | None = None) -> str:
    """What the file marks, else UTF-8 if it is valid, else `stated`, else LEGACY."""
    try:
        with _open(path) as file:
            chunk = file.read(1 << 16)
            if marked := marked_encoding(chunk):
                return marked
            if chunk.startswith((*WORKBOOKS, PARQUET)):
                raise InputError(
                    f"{path}: this is a workbook or a Parquet file, which cannot be read here; "
                    "save it as CSV"
                )
            if chunk.startswith(_GZIP) or _is_binary(chunk):
                raise InputError(f"{path}: this is a binary file; save it as text")
            decoder = codecs.getincrementaldecoder("utf-8")()
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 18)
            decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return stated or LEGACY
    except OSError as error:
        raise InputError(f"{explain(error)}; check the path") from None
    return "utf-8"


def codec(encoding: str) -> tuple[str, str]:
    """Python's names for an encoding and for its handling of errors."""
    return ("utf-8", "difflms-legacy") if encoding == LEGACY else (encoding, "strict")


def batches(path: Path, encoding: str, singly: int = 0) -> Iterator[str]:
    """Whole lines, ever more at a time after the first `singly`, with newlines for line ends."""
    size, most = 1 << 12, limits.LINE_CHARACTERS
    try:
        with io.TextIOWrapper(_open(path), *codec(encoding)) as file:
            for batch in itertools.count(-singly):
                if not (text := file.read(size * (batch >= 0)) + file.readline(most + 1)):
                    return
                # A logger may set aside megabytes of zeros for the lines to come.
                while "\0" in text and "\0\0" in text:  # one character is found much sooner
                    text = _ZEROS.sub("\0", text)
                    if not text.endswith("\n") and len(text) < 2 * most:
                        text += file.readline(most + 1)
                if len(text) - text.rfind("\n", 0, -1) - 1 > most:
                    file.seek(0)
                    lines = iter(lambda: file.readline(most + 1), "")
                    number = next((n for n, line in enumerate(lines, 1) if len(line) > most), 1)
                    raise InputError(
                        f"{path}, line {number}: longer than the limit of {most:,} characters"
                    )
                yield text
                size = min(_BATCH, 2 * size) if batch >= 0 else size
    except UnicodeError:
        raise InputError(
            f"{path}: this is not {encoding} text; correct the encoding, or save it as UTF-8"
        ) from None


def read_text(path: Path, most_bytes: int, stated: str | None = None) -> str:
    """A whole file that is not a table, with the same care for its encoding."""
    too_large = InputError(f"{path}: larger than the limit of {most_bytes >> 20} MB")
    if path.is_file() and path.stat().st_size > most_bytes:
        raise too_large
    encoding = detect_encoding(path, stated)
    try:
        with io.TextIOWrapper(_open(path), *codec(encoding)) as file:
            text = file.read(most_bytes + 1)
    except UnicodeError:
        raise InputError(f"{path}: this is not {encoding} text; save it as UTF-8") from None
    if len(text) > most_bytes:
        raise too_large
    return text.rstrip("\x1a")
