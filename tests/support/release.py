"""The released code, taken from the git history, to run beside the current code."""

import json
import shutil
import subprocess
import sys

from support import ROOT, missing, tool

FIRST, SECOND = RELEASES = "36f30f0", "ed480f7"
# What each release wrote.
FILES = ROOT / "tests" / "released" / "files"
SECOND_FILES = ROOT / "tests" / "released" / "second"


def recorded(name, commit=FIRST):
    folder = FILES if commit == FIRST else SECOND_FILES
    return json.loads((folder / f"{name}.json").read_text())


def unpack(folder, commit=FIRST):
    """Returns the words that, put before a command, make it run the release."""
    archive, package = folder / "release.tar", folder / "difflms"
    parts = "protocol", "node", "orchestrator", "deploy"
    words = tool("git"), "-C", ROOT, "archive", "--output", archive, commit, "difflms", *parts
    if subprocess.run(words, capture_output=True).returncode:
        missing(f"needs the git history, back to {commit}")
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    for part in parts:
        (package / part).unlink(missing_ok=True)  # a link, for editors
        shutil.move(folder / part, package)
    # The first release only copies these files of a chart library into its pages.
    (folder / "uplot" / "static").mkdir(parents=True)
    for name in ("__init__.py", "static/uPlot.iife.js", "static/uPlot.min.css"):
        (folder / "uplot" / name).touch()
    prefix = ["env", f"PYTHONPATH={folder}"]
    code = "import difflms.node as found; print(found.__file__)"
    home = subprocess.check_output([*prefix, sys.executable, "-P", "-c", code], text=True)
    assert home.startswith(str(package))
    return prefix
