"""Two data models that papers on adaptive filters often use."""

import numpy as np

TAPS = 8
POLE = 0.8  # of the input's AR(1) process


def delay_line(rng, nodes, rounds):
    """Each node identifies one FIR system. Its x holds the last taps of an AR(1) signal."""
    innovations = np.sqrt(1 - POLE**2) * rng.standard_normal((rounds + TAPS - 1, nodes))
    signal = np.empty_like(innovations)
    signal[0] = rng.standard_normal(nodes)  # so that its variance is 1 from the start
    for n in range(1, len(signal)):
        signal[n] = POLE * signal[n - 1] + innovations[n]
    # The newest value comes first.
    x = np.lib.stride_tricks.sliding_window_view(signal, TAPS, axis=0)[..., ::-1]
    system = rng.standard_normal(TAPS) / np.sqrt(TAPS)  # each run has another
    return x, x @ system + 0.1 * rng.standard_normal((rounds, nodes)), system


def impulsive(rng, nodes, rounds):
    """White inputs. In one sample of twenty, the noise is a hundred times its usual size."""
    x = rng.standard_normal((rounds, nodes, TAPS))
    system = np.ones(TAPS) / np.sqrt(TAPS)
    size = np.where(rng.random((rounds, nodes)) < 0.05, 10.0, 0.1)
    return x, x @ system + size * rng.standard_normal((rounds, nodes)), system
