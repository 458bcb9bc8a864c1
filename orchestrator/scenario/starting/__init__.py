"""What `init` finds out about a user's files."""

from typing import Any

# The keys of [data] or of [data.reference], as they will be written.
Keys = dict[str, Any]


def time_columns(keys: Keys) -> list[str]:
    columns = keys.get("time_column", [])
    return [columns] if isinstance(columns, str) else list(columns)
