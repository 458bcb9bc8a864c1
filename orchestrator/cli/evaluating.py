"""`evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Overwrite
from .terminal import print_scores


def evaluate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="An output folder or a model.json.")],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Rows in the form of the run's data.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the predictions, as .csv or .jsonl.")
    ] = None,
    overwrite: Overwrite = False,
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="The outputs, if the run had them in a file of their own."
        ),
    ] = None,
) -> None:
    """Predict new rows with a learned model, and score it where they have outputs.

    \b
    Example:
      difflms evaluate learned new.csv --out predictions.csv
    """
    from ..results import evaluation

    print_scores(evaluation.evaluate(run, files, out=out, overwrite=overwrite, reference=reference))
    print(f"wrote {out}" if out else "to keep the predictions, pass --out FILE")
