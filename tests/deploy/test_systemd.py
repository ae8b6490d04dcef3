import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from tests.deploy import programs

FOLDER = programs.ROOT / "deploy/systemd"
PROGRAM = "/opt/emuwatch/bin/emuwatch"
ROLES = sorted(programs.SERVICES | {"migrate"})


def read_units(*names):
    """Every value of each key."""
    keys = defaultdict(list)
    for name in names:
        for key, value in re.findall(r"^(\w+)=(.*)$", (FOLDER / name).read_text(), re.MULTILINE):
            keys[key] += value.split()
    return keys


def unit(role):
    return read_units(f"emuwatch-{role}.service", "emuwatch-.service.d/common.conf")


def started(role):
    """The program's arguments and environment."""
    keys = unit(role)
    pairs = keys["Environment"] + shlex.split((FOLDER / "emuwatch.env").read_text(), comments=True)
    environment = dict(pair.split("=", 1) for pair in pairs)
    words = [re.sub(r"\$\{(\w+)\}", lambda m: environment[m[1]], w) for w in keys["ExecStart"]]
    at = words.index(PROGRAM)
    return words[at + 1 :], environment | dict(pair.split("=", 1) for pair in words[1:at])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_has_nothing_to_say_about_the_units(tmp_path):
    """It only warns of a key that it does not know, so its output counts too."""
    folder = shutil.copytree(FOLDER, tmp_path / "units")
    units = [*folder.glob("*.service"), folder / "emuwatch.target"]
    installed = str(Path(sys.executable).with_name("emuwatch"))
    for file in units:
        file.write_text(file.read_text().replace(PROGRAM, installed))
    command = ["systemd-analyze", "verify", "--man=no", *units]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    ours = [line for line in (done.stdout + done.stderr).splitlines() if "emuwatch" in line]
    assert (done.returncode, ours) == (0, [])


@pytest.mark.parametrize("role", ROLES)
def test_each_runs_unprivileged_with_a_command_and_settings_that_the_program_accepts(role):
    arguments, environment = started(role)
    assert programs.accept_command(arguments) == role
    settings, keys = programs.accept_environment(environment), unit(role)
    assert settings.kafka
    assert settings.database_url
    assert settings.config
    assert keys["User"] == ["emuwatch"]
    assert "time-sync.target" in set(keys["After"]) & set(keys["Wants"])


@pytest.mark.parametrize("role", ROLES)
def test_the_hardening_leaves_room_for_the_spool_numba_and_lsl(role):
    keys, (_, environment) = unit(role), started(role)
    assert environment["EMUWATCH_SPOOL"] == f"/var/lib/{keys['StateDirectory'][0]}"
    assert environment["XDG_CACHE_HOME"] == f"/var/cache/{keys['CacheDirectory'][0]}"
    assert "MemoryDenyWriteExecute" not in keys
    assert "AF_NETLINK" in keys["RestrictAddressFamilies"]


@pytest.mark.parametrize("service", sorted(programs.SERVICES))
def test_nothing_keeps_a_service_down(service):
    keys = unit(service)
    assert (keys["Restart"], keys["StartLimitIntervalSec"]) == (["always"], ["0"])
    assert not {"Requires", "Requisite", "BindsTo"} & keys.keys()
    assert not [name for name in keys["After"] if name.startswith(("emuwatch", "postgres"))]


def test_the_target_starts_and_stops_every_service():
    names = {f"emuwatch-{service}.service" for service in programs.SERVICES}
    assert set(read_units("emuwatch.target")["Wants"]) == names
    assert all(unit(service)["PartOf"] == ["emuwatch.target"] for service in programs.SERVICES)


def test_each_service_has_its_own_port_on_loopback_and_prometheus_scrapes_it():
    probes = {service: started(service)[1]["EMUWATCH_HEALTH"] for service in programs.SERVICES}
    assert len(set(probes.values())) == len(probes)
    assert all(address.startswith("127.0.0.1:") for address in probes.values())
    example = yaml.safe_load((FOLDER.parent / "prometheus/prometheus.yml").read_text())
    (job,) = example["scrape_configs"]
    assert job["job_name"] == "emuwatch"
    scraped = {each["labels"]["service"]: each["targets"] for each in job["static_configs"]}
    assert scraped == {service: [address] for service, address in probes.items()}
