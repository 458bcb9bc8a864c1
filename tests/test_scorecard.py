"""The scorecard takes any folder of tables."""

import re
import subprocess
import sys

import pytest

from support import ROOT
from support.sensors import readings, write_table


@pytest.mark.slow
def test_it_scores_a_saved_model_beside_the_best_filter(tmp_path):
    table = [
        {"node": row["node"], "t": place // 6}
        | {name: row[name] for name in ("raw", "rh", "ref")}
        | {"healthy": 1}
        for place, row in enumerate(readings("abcdef"))
    ]
    write_table(tmp_path / "plain.csv", table)
    words = [sys.executable, "-m", "benchmarks.scorecard", tmp_path, "--only", "unseen"]
    printed = subprocess.check_output(words, cwd=ROOT, text=True, timeout=120)
    ours, yardstick = re.search(r"plain +unseen +(\S+) against (\S+)", printed).groups()
    # Neither can do better than the noise, and on such data both should reach it.
    assert [float(ours), float(yardstick)] == pytest.approx([0.5, 0.5], abs=0.06)
