"""CSV that spreadsheets read as it was meant."""

import csv
import io
from typing import Any


def csv_text(rows: Any) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_cell(name: str) -> str:
    """A name that a spreadsheet will show and not run."""
    risky = name.startswith(("=", "+", "-", "@")) and not name[1:].isdecimal()
    return f"'{name}" if risky else name
