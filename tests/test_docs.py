"""The manual's commands run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
import tomllib

import pytest

import difflms
from difflms.orchestrator.scenario import schema
from support import BIN, ROOT, real_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "examples" / "README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.mark.slow
@having("sh")
def test_the_commands_run(page, tmp_path):
    script = "".join(blocks(page, "sh"))
    # The published files, cut short, and some later rows of them.
    for name, first, last in (("data", 0, 600), ("new", 600, 700)):
        if f"{name}/*.csv" in script:
            (tmp_path / name).mkdir()
            for file in real_data("beijing").glob("*.csv"):
                header, *lines = file.read_bytes().splitlines(True)
                (tmp_path / name / file.name).write_bytes(b"".join([header, *lines[first:last]]))
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, timeout=600)
    assert done.returncode == 0


@pytest.mark.slow
@having("python")
def test_the_python_runs(page, tmp_path):
    (tmp_path / "script.py").write_text("".join(blocks(page, "python")))
    assert subprocess.run([sys.executable, "script.py"], cwd=tmp_path, timeout=600).returncode == 0


@having("toml")
def test_the_scenarios_load(page):
    for text in blocks(page, "toml"):
        scenario = difflms.build(tomllib.loads(text))
        assert scenario.nodes or scenario.spec.network.discover


def test_every_key_is_listed():
    sections = [c for c in vars(schema).values() if isinstance(c, type(schema.Section))]
    keys = {key for section in sections for key in section.model_fields}
    quoted = re.findall(r"`\[*(\w+)\]*`", (ROOT / "docs" / "scenarios.md").read_text())
    assert "mu" in keys
    assert not keys - set(quoted)


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: str(page.relative_to(ROOT)))
def test_the_readme_lists_every_page(page):
    assert f"]({page.relative_to(ROOT)}) |" in PAGES[0].read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
