"""Deployments without a registry: the base image is from debootstrap, with the wheels inside,
and the packages of a compiler, which are not installed.
"""

import functools
import hashlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from contextlib import suppress
from pathlib import Path

import yaml

import difflms
from support import ROOT, free_port, missing, tool, wait_for

SUITE, PYTHON = "bookworm", "3.11"
UNNEEDED = (
    "var/cache/apt/archives/*.deb",
    "var/lib/apt/lists/*_*",
    "usr/share/doc",
    "usr/share/locale",
)
COMPILER = ["gcc", "libc6-dev", "python3-dev"]


def run(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run(list(map(str, words)), text=True, timeout=1500, **options)
    assert done.returncode == 0, done.stdout[-3000:] + (done.stderr or "")[-3000:]
    return done.stdout.strip()


def succeeds(*words):
    return subprocess.run(words, capture_output=True).returncode == 0


def copy_checkout(folder):
    """Without what builds and runs leave, which other tests may be writing at this moment."""
    left = ".venv", ".git", "build", "runs", "_compiled", "*.egg-info"
    caches = ".*_cache", "__pycache__", ".hypothesis"
    shutil.copytree(ROOT, folder, symlinks=True, ignore=shutil.ignore_patterns(*left, *caches))


def need_root():
    if os.geteuid():
        missing("needs root")


@functools.cache
def compose_command(major):
    """Compose 1.29 or v2. `.ci/run` installs the latter into build/."""
    installed = ROOT / "build" / "compose-v2" / "bin" / "docker-compose"
    for words in ([installed], ["docker", "compose"], ["docker-compose"]):
        if shutil.which(words[0]) and succeeds(*words, "version"):
            version = run(*words, "version", "--short")
            if version.startswith("1.") == (major == 1):
                return words
    return missing(f"needs Compose {major}; see .ci/run")


def offer_packages(root, names, downloads):
    """Make these packages, and what they need, all that apt in `root` knows of."""
    cache, shelf = Path("var/cache/apt/archives"), root / "debs"
    shutil.copytree(root / cache, downloads / cache)  # these are not fetched again
    wanted = "--variant=minbase", "--include=" + ",".join(names)
    run(tool("debootstrap"), "--download-only", *wanted, SUITE, downloads)
    shelf.mkdir()
    entries = []
    for number, file in enumerate((downloads / cache).glob("*.deb")):
        if not (root / cache / file.name).exists():
            content = file.read_bytes()
            (shelf / f"{number}.deb").write_bytes(content)
            entries.append(
                f"{run('dpkg-deb', '--field', file)}\nFilename: ./{number}.deb\n"
                f"Size: {len(content)}\nSHA256: {hashlib.sha256(content).hexdigest()}\n"
            )
    (shelf / "Packages").write_text("\n".join(entries))
    (root / "etc/apt/sources.list").write_text("deb [trusted=yes] file:/debs ./\n")


@functools.cache
def base_image():
    """Kept between runs, under a tag that changes with the dependencies."""
    need_root()
    if not succeeds(tool("docker"), "info"):
        missing("no Docker engine answers")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"] + project["build-system"]["requires"]
    image = "difflms-test-base:" + hashlib.sha256(repr(needs + COMPILER).encode()).hexdigest()[:12]
    if succeeds("docker", "image", "inspect", image):
        return image
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        run(tool("debootstrap"), "--variant=minbase", "--include=python3,python3-venv", SUITE, root)
        offer_packages(root, COMPILER, Path(folder, "downloads"))
        wheels = "--dest", root / "wheels", "--only-binary=:all:", "--python-version", PYTHON
        run(sys.executable, "-m", "pip", "download", *wheels, *needs)
        skipped = (f"--exclude=./{path}" for path in UNNEEDED)
        run("tar", "-cf", archive, "-C", root, *skipped, ".")
        run(
            "docker",
            "import",
            "--change",
            "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels",
            archive,
            image,
        )
    return image


def inspect(thing, field):
    return json.loads(run("docker", "inspect", "--format", f"{{{{json .{field}}}}}", thing))


def exited(container):
    """Not running, and not waiting to be restarted either."""
    return inspect(container, "State.Status") == "exited"


def remove_images(prefix):
    for role in ("node", "orchestrator"):
        succeeds("docker", "rmi", f"{prefix}-{role}:{difflms.__version__}")


def without_outside_names(file):
    """An override file. Docker would pass the name of a stopped container on to the host's DNS."""
    document = yaml.safe_load(file.read_text())
    services = {name: {"dns": ["127.0.0.1"]} for name in document["services"] if name != "keys"}
    version = {"version": document["version"]} if "version" in document else {}
    (override := file.with_name("no-dns.yml")).write_text(
        yaml.dump(version | {"services": services})
    )
    return override


class Deployment:
    """A folder with a compose file, as a project of its own."""

    def __init__(self, folder, major, image, **variables):
        self.folder, self.port, self.name = folder, free_port(), f"t{secrets.token_hex(4)}"
        self.results, self._command = folder / "results", compose_command(major)
        self.environment = os.environ | {
            "DIFFLMS_BASE": base_image(),
            "DIFFLMS_IMAGE": image,
            "DIFFLMS_PORT": str(self.port),
            **variables,
        }

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.compose("logs", "--tail", 12))
        self.compose("down", "--remove-orphans", "--timeout", 1)

    def words(self, *words):
        file = self.folder / "docker-compose.yml"
        files = "-f", file, "-f", without_outside_names(file)
        return [*self._command, "-p", self.name, *files, *map(str, words)]

    def compose(self, *words):
        return run(*self.words(*words), env=self.environment, stderr=subprocess.STDOUT)

    def containers(self):
        """By service."""
        label, project = "com.docker.compose", self.name
        form = f'{{{{.Label "{label}.service"}}}} {{{{.ID}}}}'
        found = run("docker", "ps", "-af", f"label={label}.project={project}", "--format", form)
        return dict(map(str.split, found.splitlines()))

    def get(self, path, **headers):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", headers=headers)
        with opener.open(request, timeout=5) as answer:
            return json.load(answer)

    def until(self, condition):
        def holds():
            with suppress(OSError):
                return condition(status := self.get("/api/status")) and status

        return wait_for(holds, 240)

    def finish(self):
        """Wait until every container has exited and stays so. Returns their exit statuses."""
        every = self.containers().values()
        wait_for(lambda: time.sleep(0.5) or all(map(exited, every)), 300)
        return {inspect(each, "State.ExitCode") for each in every}
