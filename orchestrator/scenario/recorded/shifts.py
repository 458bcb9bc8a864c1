"""Noticing that sensors and their reference keep different time zones."""

import math
from datetime import timezone

import numpy as np

from ....node.tables.zones import zone_named
from ....protocol.vectors import Array
from .. import schema
from .dataset import Dataset

_HOUR = 3600
_SHIFTS = range(-14, 15)  # hours
# So much of the data stands for all of it.
_NODES, _ROUNDS, _INPUTS = 3, 100_000, 16
# A shift fits far better if it leaves at most this share of the variance that was unexplained.
_FAR_BETTER = 0.75
# Over n windows, chance alone hardly brings that share below exp(−_CHANCE / n).
_CHANCE = 16


def shift_warnings(data: schema.Data, dataset: Dataset) -> list[str]:
    """A warning, if the inputs explain the reference far better when moved by whole hours."""
    if not (isinstance(data, schema.TableData) and data.reference and dataset.feed.reference):
        return []
    reference, window = data.reference, dataset.feed.reference.window
    if not reference.file or dataset.time_form == "number" or window > 12 * _HOUR:
        return []
    served = [id for id in dataset.spools if len(dataset.references(id)[0])]
    fits = [_unexplained(dataset, id, window) for id in served[:_NODES]]
    if not fits:
        return []
    unexplained = np.mean(fits, axis=0)
    best, unshifted = int(unexplained.argmin()), unexplained[_SHIFTS.index(0)]
    windows = len(dataset.references(served[0])[0])
    enough = unshifted * min(_FAR_BETTER, math.exp(-_CHANCE / windows))
    # Where the fit is exact either way, what is left is only rounding.
    if unshifted < 1e-6 or unexplained[best] > enough:
        return []
    hours = _SHIFTS[best]
    stamp = "end" if reference.stamp == "start" else "start"
    advice = _zone_advice(data.timezone, hours)
    if hours * _HOUR == (window if stamp == "end" else -window):
        advice += f', or if its times {stamp} their windows, data.reference.stamp = "{stamp}"'
    return [
        f"the sensors fit the reference far better if their times are moved {abs(hours)} "
        f"hour{'s' * (abs(hours) > 1)} {'later' if hours > 0 else 'earlier'} (R² "
        f"{1 - unexplained[best]:.2f} against {1 - unshifted:.2f}), so a time zone is probably "
        f"wrong; {advice}"
    ]


def _zone_advice(stated: str | None, hours: int) -> str:
    zone = zone_named(stated or "UTC")
    if not isinstance(zone, timezone):
        return "check data.timezone and data.reference.timezone"
    minutes = round(zone.utcoffset(None).total_seconds() / 60) - 60 * hours
    offset = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return f'try data.timezone = "{offset}", or correct data.reference.timezone'


def _unexplained(dataset: Dataset, id: str, window: float) -> list[float]:
    """For each shift, the share of the reference's variance that least squares leaves."""
    starts, values = dataset.references(id)
    first = int(np.searchsorted(dataset.timeline, starts[0] + _SHIFTS[0] * _HOUR))
    times = dataset.timeline[first : first + _ROUNDS]
    x = dataset.inputs(id, first, len(times))[:, :_INPUTS]
    whole = ~np.isnan(x).any(axis=1)
    if not whole.any():
        return [1.0] * len(_SHIFTS)
    times, x, values = times[whole], _tamed(x[whole]), _tamed(values)
    sums = np.vstack([np.zeros(x.shape[1]), np.cumsum(x - x.mean(axis=0), axis=0)])
    shares = []
    for hours in _SHIFTS:
        begin = np.searchsorted(times, starts - hours * _HOUR)
        end = np.searchsorted(times, starts - hours * _HOUR + window)
        met = end > begin
        means = (sums[end[met]] - sums[begin[met]]) / (end - begin)[met, None]
        shares.append(_residual_share(means, values[met]))
    return shares


def _tamed(values: Array) -> Array:
    """A few spikes must not decide the fit."""
    low, high = np.quantile(values, [0.02, 0.98], axis=0)
    return np.asarray(np.clip(values, low - (high - low), high + (high - low)))


def _residual_share(x: Array, y: Array) -> float:
    spare = len(y) - x.shape[1] - 1
    # Among so many shifts, one would fit a few windows by chance.
    if spare < 15 or not np.ptp(y):
        return 1.0
    x, y = x - x.mean(axis=0), y - y.mean()
    x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return min(1.0, float(residuals @ residuals / spare / (y @ y / (len(y) - 1))))
