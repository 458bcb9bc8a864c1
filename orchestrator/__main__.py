"""The entry point of `difflms`."""

import gc
import os


def main() -> None:
    # At the default of 700, collections take a tenth of the time that the imports do.
    gc.set_threshold(20_000)
    # Idle BLAS threads would spin for a tenth of a second at a time, on cores that others need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    from ..node.hosting.console import launch
    from .cli import app

    launch(app, "difflms")


if __name__ == "__main__":
    main()
