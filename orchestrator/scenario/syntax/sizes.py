"""Amounts of data as people write them, such as "20MB"."""

import re

_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_LEAST = 100_000


def bytes_of(size: str) -> int:
    found = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*([a-zA-Z]+)\s*", size)
    if not (found and found[2].lower() in _UNITS):
        raise ValueError(f'"{size[:40]}" is no size; write as in "500kB", "20MB" or "2GB"')
    amount = round(float(found[1]) * _UNITS[found[2].lower()])
    if amount < _LEAST:
        raise ValueError(f'"{size[:40]}" is too little; the least is "100kB"')
    return amount
