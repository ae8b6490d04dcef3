"""Asking the program itself whether it would accept a container's command and environment."""

import json
import re
from importlib.metadata import entry_points
from pathlib import Path

import typer.main

from emuwatch.cli.main import build
from emuwatch.config.settings import Settings
from emuwatch_services.station.options import Options

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = set(entry_points(group="emuwatch.services").names)
NEED_THE_DATABASE = {"recorder", "station", "migrate"}


def image_environment():
    (line,) = re.findall(r"^ENV (.*)$", DOCKERFILE.replace("\\\n", ""), re.MULTILINE)
    return dict(pair.split("=", 1) for pair in line.split())


def image_entrypoint():
    return json.loads(re.search(r"^ENTRYPOINT (.*)$", DOCKERFILE, re.MULTILINE)[1])


def accept_command(arguments):
    """Parse it as the program would, and return the service or command that it starts."""
    command, rest = typer.main.get_command(build()), list(arguments)
    while hasattr(command, "commands"):
        command = command.commands[rest.pop(0)]
    parameters = command.make_context(command.name, rest).params
    if command.name == "run":
        assert parameters["service"] in SERVICES
    return parameters.get("service", command.name)


class _Watched(dict):
    def __init__(self, variables):
        super().__init__(variables)
        self.asked = set()

    def get(self, name, default=None):
        self.asked.add(name)
        return super().get(name, default)


def accept_environment(variables, also_read=()):
    """Return the settings. Every EMUWATCH_ variable must be one that something reads."""
    environment = _Watched({**image_environment(), **variables})
    settings = Settings.from_environment(environment)
    Options.from_environment(settings, environment)
    ours = {name for name in environment if name.startswith("EMUWATCH_")}
    assert ours - environment.asked - set(also_read) == set()
    return settings
