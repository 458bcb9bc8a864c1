"""Docker without a registry: a base image from debootstrap, with the wheels inside it."""

import hashlib
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from support import ROOT, missing, tool

SUITE, PYTHON = "bookworm", "3.11"


def run(*words, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=1500, **options
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


def succeeds(*words):
    return subprocess.run(words, capture_output=True).returncode == 0


def need_root():
    if os.geteuid():
        missing("needs root")


def compose_command():
    return (
        ["docker", "compose"]
        if succeeds("docker", "compose", "version")
        else [tool("docker-compose")]
    )


def base_image():
    """Kept between runs, under a tag that changes with the dependencies."""
    need_root()
    if not succeeds(tool("docker"), "info"):
        missing("no Docker engine answers")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"] + project["build-system"]["requires"]
    image = "difflms-test-base:" + hashlib.sha256(repr(needs).encode()).hexdigest()[:12]
    if succeeds("docker", "image", "inspect", image):
        return image
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        run(tool("debootstrap"), "--variant=minbase", "--include=python3,python3-venv", SUITE, root)
        wheels = "--dest", root / "wheels", "--only-binary=:all:", "--python-version", PYTHON
        run(sys.executable, "-m", "pip", "download", *wheels, *needs)
        skipped = (
            f"--exclude=./{path}"
            for path in ("var/cache/apt", "var/lib/apt", "usr/share/doc", "usr/share/locale")
        )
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
