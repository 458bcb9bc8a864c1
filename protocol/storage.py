"""Writing files so that a crash or a full disk leaves the last good one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path, *, secret: bool = False, durable: bool = False) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.unlink(missing_ok=True)
        mode = 0o600 if secret else 0o666
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: Path, text: str, *, secret: bool = False, durable: bool = False) -> None:
    with replacing(path, secret=secret, durable=durable) as file:
        file.write(text.encode())
