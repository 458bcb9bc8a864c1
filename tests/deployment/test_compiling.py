"""The optional build, on a package of two small modules, and what users are told of it."""

import os
import shutil
import subprocess
import sys

import psutil
import pytest

from difflms.node import compiled
from support import ROOT, command, line_scenario, missing

MODULES = {
    "box.py": "class Box:\n    def __init__(self, value):\n        self.value = value\n",
    "box.pxd": "cdef class Box:\n    cdef public double value\n",
    "user.py": "from .box import Box\n\ndef is_nan(box):\n    return box.value != box.value\n"
    "\ndef item(index):\n    values = [1, 2]\n    return values[int(index)], values[-1]\n",
    "user.pxd": "from .box cimport Box\n\ncpdef bint is_nan(Box box)\n",
}
PROBE = """
from difflms.node import box, compiled, user
assert user.is_nan(box.Box(float("nan"))) and not user.is_nan(box.Box(1.0))
assert user.item(0) == (1, 2)  # outside the learners, an index means what it does in Python
print(*(module.__file__.endswith(".py") for module in (box, user)), compiled.why_interpreted())
"""
NO_COMPILER = {"CC": "no-such-compiler"}
WARNING = "much slower than they could be"


class Package:
    def __init__(self, folder):
        self.folder, self.node = folder, folder / "difflms" / "node"
        for name in ("node/__init__.py", "node/compiled.py", "deploy/compiling.py"):
            (folder / "difflms" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "difflms" / name)
        (folder / "difflms" / "__init__.py").touch()
        for name, text in MODULES.items():
            (self.node / name).write_text(text)

    def python(self, *words, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("DIFFLMS_")}
        options = {"cwd": self.folder, "env": inherited | variables, "capture_output": True}
        return subprocess.run([sys.executable, *words], text=True, **options)

    def build(self, **variables):
        return self.python("difflms/deploy/compiling.py", **variables)

    def why_interpreted(self, **variables):
        """None if both modules are compiled. It is never only one of them."""
        done = self.python("-c", PROBE, **variables)
        assert done.returncode == 0, done.stderr
        if done.stdout == "False False None\n":
            return None
        assert done.stdout.startswith("True True ")
        return done.stdout


@pytest.fixture
def package(tmp_path):
    return Package(tmp_path)


def test_without_a_compiler_the_build_succeeds_and_the_source_says_what_to_install(package):
    done = package.build(**NO_COMPILER)
    assert (done.returncode, "no C compiler" in done.stderr) == (0, True)
    assert "no C compiler" in package.why_interpreted()
    assert "apt install gcc python3-dev" in package.why_interpreted()


def test_a_switch_skips_the_build_or_makes_its_failure_fatal(package):
    assert package.build(DIFFLMS_BUILD="skip").returncode == 0
    assert "not built" in package.why_interpreted()
    assert package.build(DIFFLMS_BUILD="require", **NO_COMPILER).returncode == 1
    assert "optional, require or skip" in package.build(DIFFLMS_BUILD="yes").stderr


@pytest.mark.slow
def test_only_a_whole_set_that_was_built_from_todays_sources_runs(package):
    if not shutil.which("cc"):
        missing("needs a C compiler")
    # The test for NaN would be optimized away, if the user's flag had the last word.
    build = {"DIFFLMS_BUILD": "require", "CFLAGS": "-ffinite-math-only"}
    assert package.build(**build).returncode == 0
    assert package.why_interpreted() is None
    assert "DIFFLMS_INTERPRETED" in package.why_interpreted(DIFFLMS_INTERPRETED="1")

    for name, text in MODULES.items():
        (package.node / name).write_text(text + "# changed\n")
        assert "source has changed" in package.why_interpreted()
        (package.node / name).write_text(text)
    assert package.why_interpreted() is None

    (package.node / "user.pxd").write_text("cpdef no_such_type is_nan(box)\n")
    assert package.build().returncode == 0
    assert "the build failed" in package.why_interpreted()

    # A module that was not compiled again would look for the value in the wrong place.
    (package.node / "user.pxd").write_text(MODULES["user.pxd"])
    assert package.build(**build).returncode == 0
    moved = MODULES["box.pxd"].replace("double value", "double first, value")
    (package.node / "box.pxd").write_text(moved)
    assert package.build(**build).returncode == 0
    assert package.why_interpreted() is None
    assert len(list((package.node / "_compiled").iterdir())) == 1


@pytest.mark.parametrize("program", ["difflms", "difflms-node"])
def test_the_version_says_whether_the_learners_are_compiled(program):
    said = command("--version", program=program).stdout
    assert ("The learners are compiled." in said) == (compiled.why_interpreted() is None)
    said = command("--version", program=program, env=os.environ | {"DIFFLMS_INTERPRETED": "1"})
    assert "not compiled: DIFFLMS_INTERPRETED is set" in said.stdout


@pytest.mark.slow
@pytest.mark.parametrize("interpreted", ["0", "1"])
def test_the_daemons_of_a_run_take_the_form_that_was_asked_for(site, interpreted):
    site.prefixes["hub"] = ["env", f"DIFFLMS_INTERPRETED={interpreted}"]
    site.run(line_scenario("a", algorithm={"update": "rls"}, rounds="endless", rate=20))
    daemon = psutil.Process(site.until(lambda status: status["round"])["nodes"][0]["pid"])
    loaded = any("_compiled" in mapped.path for mapped in daemon.memory_maps())
    site.stop()
    built = (compiled.BUILDS / compiled.build_name(compiled.read_sources())).is_dir()
    assert loaded == (built and interpreted == "0")


@pytest.mark.slow
def test_a_run_says_once_why_it_is_slow_if_it_is_long_and_not_plain_lms(site):
    site.prefixes.default_factory = ["env", "DIFFLMS_INTERPRETED=1"].copy
    rls = site.write(line_scenario("ab", algorithm={"update": "rls"}), "rls.toml")
    lms = site.write(line_scenario("ab"), "lms.toml")
    six_seconds = "--rate", 20, "--rounds", 120
    for name, *words in (
        ("short", "simulate", rls, "--runs", 1, "--rounds", 5),
        ("long", "run", rls, *six_seconds),
        ("plain", "run", lms, *six_seconds),
    ):
        site.start(name, "difflms", *words, "--out", name)
    assert [process.wait(120) for process in site.processes.values()] == [0, 0, 0]
    assert [site.log(name).count(WARNING) for name in site.processes] == [0, 1, 0]


@pytest.mark.slow
def test_a_long_simulation_and_a_daemon_say_why_they_are_slow(site):
    site.prefixes["a"] = site.prefixes["long"] = ["env", "DIFFLMS_INTERPRETED=1"]
    site.use(line_scenario("a", algorithm={"update": "rls"}, rounds=20))
    site.start("long", "difflms", "simulate", site.scenario, "--runs", 1, "--rounds", 10**6)
    site.serve()
    site.node("a")
    site.finish()
    site.wait_log("long", WARNING)
    assert site.log("a").count(WARNING) == 1
    assert WARNING not in site.log("hub")
