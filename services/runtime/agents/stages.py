"""Running a service whose work is a stage for each admission, made as the ward file says."""

from collections.abc import Callable
from pathlib import Path

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.stream import Stream
from emuwatch.stage import Stage

from ..kafka.topics import Topic
from ..process.ward_watch import WardWatch
from .agent import run_agent
from .beds import Beds, NewStage, Route
from .link import Link

Prepare = Callable[[WardConfig], NewStage]
"""Checks and loads what a ward file needs, or raises `InputError`. No bed waits for it."""


class Stages:
    """Makes stages by the last good version of the ward file."""

    def __init__(self, path: Path | None, prepare: Prepare) -> None:
        self._prepare = prepare
        self.watch = WardWatch(path, self._adopt)

    def _adopt(self, ward: WardConfig) -> None:
        self._new_stage = self._prepare(ward)

    def new_stage(self, stream: Stream) -> Stage:
        return self._new_stage(stream)

    def beds(self, link: Link, route: Route) -> Beds:
        return Beds(link, self.new_stage, route, lambda: self.watch.digest)


def run_stages(
    service: str, settings: Settings, topic: Topic, prepare: Prepare, route: Route
) -> None:
    """Run an agent that gives each admission on `topic` a stage, and `route`s what they return."""
    stages = Stages(settings.config_path, prepare)
    run_agent(
        service,
        settings,
        topic,
        lambda link: stages.beds(link, route),
        lambda link: link.follow(stages.watch),
    )
