"""A truth that drifts, and samples from a user's generator."""

import numpy as np
import pytest

import difflms
from difflms import InputError
from difflms.node.sources.drift import Walk
from support import ROOT, close
from support.rules import document
from support.wires import Wires

EXAMPLE = ROOT / "examples" / "generators"


def custom(generator, **changes):
    data = {"kind": "custom", "generator": generator}
    return difflms.build(document(data=data, truth={}, **changes))


def turning(rng, nodes, rounds):
    """Each node and each run has a truth of its own, which moves."""
    x = rng.standard_normal((rounds, nodes, 4))
    truth = rng.standard_normal((nodes, 4)) + 0.01 * np.arange(rounds)[:, None, None]
    return x, (x * truth).sum(axis=2), truth


def test_the_walk_has_independent_steps_of_the_stated_variance():
    walk = Walk(1, range(4000), 2, 0.25)
    # Around the ends of stretches of 16, 256 and 4,096 rounds.
    rounds = np.array([0, 1, 2, 15, 16, 17, 255, 256, 257, 4095, 4097, 10**9])
    points = walk.at(rounds)
    assert not points[:, 0].any()
    steps = np.diff(points, axis=1) / np.sqrt(0.25 * np.diff(rounds))[:, None]
    close(np.cov(steps.reshape(-1, 4000)), np.eye(22), 0.08)
    assert np.array_equal(Walk(1, [7], 2, 0.25).at(rounds[-3:])[..., 0], points[:, -3:, 7])


def test_one_node_lags_a_drift_as_the_textbook_says():
    mu, noise, drift, size = 0.05, 0.01, 1e-5, 3
    alone = {"nodes": [{"id": "a", "cluster": "x"}]}
    scenario = difflms.build(document(network=alone, rounds=400, **{"data.drift_variance": drift}))
    # For white Gaussian inputs, with the step coming before the sample.
    shrink = 1 - 2 * mu + mu**2 * (size + 2)
    expected = (shrink * size * drift + mu**2 * size * noise) / (1 - shrink)
    assert difflms.simulate(scenario, 400).msd[200:].mean() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("update", ["lms", "consensus"])
def test_a_generators_runs_equal_a_plain_loop(update):
    scenario = custom(turning, update=update, **{"algorithm.strategy": "noncooperative"})
    msd = np.zeros(61)
    for run in range(3):
        x, d, truth = turning(np.random.default_rng([1, run]), 6, 60)
        w = np.zeros((6, 4))
        msd[0] += (truth[0] ** 2).sum() / 18
        for n in range(60):
            w += 0.05 * (d[n] - (x[n] * w).sum(axis=1))[:, None] * x[n]
            msd[n + 1] += ((w - truth[n]) ** 2).sum() / 18
    close(difflms.simulate(scenario, runs=3).msd, msd, 1e-12)


def test_nodes_get_run_0_of_a_generator():
    wires = Wires(scenario := custom(turning))
    wires.run()
    close(wires.estimates(), difflms.simulate(scenario, runs=2).estimates, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["generator", "drift"])
def test_a_live_run_has_the_curve_of_run_0(kind):
    drifting = difflms.build(document(**{"data.drift_variance": 1e-3}))
    scenario = custom(turning) if kind == "generator" else drifting
    close(difflms.run(scenario, processes=2).msd, difflms.simulate(scenario, runs=1).msd)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, d, truth: 1 / 0, "failed in run 0: ZeroDivisionError"),
        (lambda x, d, truth: (x, d), "must return three arrays"),
        (lambda x, d, truth: (x + 1j, d, truth), "must return three arrays of real"),
        (lambda x, d, truth: (x.swapaxes(0, 1), d, truth), r"must be \(60, 6, 4\)"),
        (lambda x, d, truth: (x, d[..., None], truth), r"d with \(60, 6, 1\)"),
        (lambda x, d, truth: (x, d, truth[..., :3]), "does not fit"),
        (lambda x, d, truth: (x, d * np.nan, truth), "returned NaN.* in d of run 0"),
    ],
)
def test_a_faulty_generator_is_named(spoil, message):
    def spoilt(*arguments):
        return spoil(*turning(*arguments))

    with pytest.raises(InputError, match=f'data.generator: the generator "spoilt" .*{message}'):
        custom(spoilt)


def test_a_generator_that_ignores_its_rng_gets_a_warning(caplog):
    difflms.simulate(custom(turning), runs=1)
    assert "other samples each time" not in caplog.text
    difflms.simulate(custom(lambda _, *counts: turning(np.random.default_rng(), *counts)), runs=1)
    assert "other samples each time" in caplog.text


def test_a_generator_needs_an_end_and_gets_no_theory():
    with pytest.raises(InputError, match="give a number of rounds"):
        custom(turning, rounds="endless")
    with pytest.raises(InputError, match=r"theory does not apply.*custom data"):
        difflms.predict(custom(turning))


def test_the_delay_line_has_the_stated_correlation():
    x = difflms.load(EXAMPLE).generated.x
    assert np.array_equal(x[1:, :, 1:], x[:-1, :, :-1])
    close(np.cov(x.reshape(-1, 8).T)[0], 0.8 ** np.arange(8), 0.08)


def test_sign_error_withstands_the_impulses_that_lms_does_not():
    def settled(update):
        changed = {"data.generator": "generators.py:impulsive", "algorithm.update": update}
        return difflms.simulate(difflms.load(EXAMPLE, changed), 2).summary["steady_state_msd_db"]

    assert settled("sign-error") < settled("lms") - 10
