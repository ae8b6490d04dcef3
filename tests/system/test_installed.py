"""The package as a user gets it: installed from a wheel or a git URL, far from the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import urllib.request
import venv
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.demo.pager import LocalPager

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["demo"]]


def needed(requirement, found):
    """Add the installed distributions that it leads to, by name, with the extras asked of each."""
    name = canonicalize_name(requirement.name)
    if name not in found or not requirement.extras <= found[name]:
        extras = found[name] = found.get(name, set()) | requirement.extras
        declared = DECLARED if name == "emuwatch" else metadata.requires(name) or []
        for each in map(Requirement, declared):
            if not each.marker or any(each.marker.evaluate({"extra": e}) for e in {"", *extras}):
                needed(each, found)
    return found


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """A new environment with the last commit in it, and only what that says it depends on.

    Those are borrowed from this one, and pip resolves the requirements against them.
    """
    folder = tmp_path_factory.mktemp(request.param)
    source, names = f"git+file://localhost{ROOT}", needed(Requirement("emuwatch"), {}).keys()
    if request.param == "wheel":
        build = [*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder]
        subprocess.run([*build, source], check=True)
        source = next(folder.glob("*.whl")).as_uri()
    else:
        names |= {"setuptools"}
    venv.create(folder / "venv", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder / "venv"}))
    for borrowed in map(metadata.distribution, names - {"emuwatch"}):
        for top in {file.parts[0] for file in borrowed.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(borrowed.locate_file(top))
    install = [*PIP, "--python", folder / "venv/bin/python", "install", "--no-index"]
    wanted = f"emuwatch[demo] @ {source}"
    subprocess.run([*install, "--no-build-isolation", wanted], check=True, cwd=folder)
    return folder, packages


def emuwatch(folder, *arguments):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    command = [folder / "venv/bin/emuwatch", *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def test_every_file_of_the_source_is_installed(installed):
    _, packages = installed
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "emuwatch", "services"]
    names = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    places = [packages / re.sub("^services/", "emuwatch_services/", name) for name in names]
    assert [place for place in places if not place.exists()] == []


def test_analyze_writes_its_results_and_report(installed):
    folder, _ = installed
    np.savetxt(folder / "ecg.txt", SimulatedPatient(1, duration_s=240).ecg_mv(), fmt="%.4f")
    with emuwatch(folder, "analyze", "ecg.txt", "--fs", 256, "--out", "results") as process:
        process.communicate()
    assert process.returncode == 0
    assert ",mspc," in (folder / "results" / "scores.csv").read_text()
    assert "<html" in (folder / "results" / "report.html").read_text()


def test_the_demo_serves_its_pages_and_pages_a_nurse(installed):
    folder, _ = installed
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    options = ["--speed", 12, "--exit-when-done"]
    with (
        LocalPager() as pager,
        emuwatch(folder, "demo", "--pager-url", pager.url, *options) as demo,
    ):
        link = next(line.split()[1] for line in demo.stdout if line.startswith("Station"))
        with direct.open(link) as page:
            html = page.read().decode()
        demo.communicate()
    assert demo.returncode == 0
    assert "emuwatch" in html
    assert (pager.pages[0]["bed"], pager.pages[0]["kind"]) == ("sim-1", "seizure")
    assert ("sim-1", "apnoea") in [(page["bed"], page["kind"]) for page in pager.pages]
