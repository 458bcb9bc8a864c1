"""What an open dashboard costs a run, with the browser on the same cores."""

import re
import shutil
import statistics
import time

from playwright.sync_api import sync_playwright

from benchmarks.harness import ring, started, status_of


def cost() -> None:
    for name, scenario in (("15 nodes", ring()), ("localization-120", "localization-120")):
        options = "--rounds", "endless", "--dashboard", 0
        with started("run", scenario, *options) as (_, out), sync_playwright() as playwright:

            def rate(out=out) -> float:
                marks = []
                for pause in (6, 0):
                    rounds = sum(node["round"] for node in status_of(out)["nodes"])
                    marks.append((time.perf_counter(), rounds))
                    time.sleep(pause)
                return (marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0])

            status_of(out)
            (address,) = re.findall(r"http://\S+", (out.parent / "log").read_text())
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            losses = []
            for _ in range(5):
                rates = []
                for place in ("about:blank", address):
                    page.goto(place)
                    time.sleep(2)
                    rates.append(rate())
                losses.append(1 - rates[1] / rates[0])
        print(f"{name}: {statistics.median(losses):.1%} ({min(losses):.1%} to {max(losses):.1%})")
