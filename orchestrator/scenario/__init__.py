"""From a scenario file to a checked network, its weights and its data."""

from ...node.tables.text import TextFile
from .recorded.workbooks import as_csv

# Wherever the orchestrator reads a table, it may be a workbook or a Parquet file.
TextFile.convert = as_csv
