"""`runtime.retention`: keeping a file that only grows within a size."""

import shutil
from pathlib import Path

from ....protocol.storage import replacing, sync


def drop_oldest(path: Path, most_bytes: int, has_header: bool) -> bool:
    """Past `most_bytes`, only the newer half of its lines stays. Returns whether any went.

    Halving writes each line once more on average. Dropping a little each time would write the
    whole file again and again.
    """
    size = path.stat().st_size if path.exists() else 0
    if size <= most_bytes:
        return False
    with path.open("rb") as old:
        header = old.readline() if has_header else b""
        old.seek(max(old.tell(), size - most_bytes // 2))
        old.readline()  # the rest of a line
        if old.tell() == size:  # a resume needs the last row, however long that is
            return False
        with replacing(path, durable=True) as new:
            new.write(header)
            shutil.copyfileobj(old, new)
    sync(path.parent)
    return True
