"""Drawing a run's curve in a second process, which gets ready while the run goes on.

Importing matplotlib takes a third of a short `difflms simulate`, and another core is usually idle.
"""

import io
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_ready: list[subprocess.Popen[bytes]] = []  # each draws one curve


@contextmanager
def getting_ready() -> Iterator[None]:
    """Within the block, the next curve is drawn by a process that starts now."""
    if (os.cpu_count() or 1) < 2:
        yield
        return
    # In a session of its own, it leaves Ctrl-C to this process. It ends when its input does.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as painter:
        _ready.append(painter)
        try:
            yield
        finally:
            _ready.clear()
            # Killing it could leave a lock on matplotlib's cache of fonts.
            painter.send_signal(signal.SIGINT)


def plot_curves(runs: list[Any], theory: Any, baseline: float | None, path: Path) -> None:
    """As in plots.py. If the other process fails, this one draws, and so reports the cause."""
    if _ready:
        painter = _ready.pop()
        painter.communicate(json.dumps([runs, theory, baseline, str(path)]).encode())
        if painter.returncode == 0:
            return
    from . import plots  # matplotlib is slow to import

    plots.plot_curves(runs, theory, baseline, path)


def _paint() -> None:
    from . import plots

    with plots.drawing(layout=None) as figure:  # a first figure loads the fonts and the PNG writer
        figure.text(0, 0, "0")
        plots.save(figure, io.BytesIO(), "png")
    runs, theory, baseline, path = json.load(sys.stdin)
    plots.plot_curves(runs, theory, baseline, Path(path))
    os._exit(0)  # the command is waiting, and unloading the libraries would take a while


if __name__ == "__main__":
    _paint()
