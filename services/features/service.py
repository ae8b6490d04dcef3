"""Beats in, features out."""

from emuwatch.config.ward_file import load_ward
from emuwatch.hrv.stage import FeatureStage, warm_up
from emuwatch.messages.envelope import Envelope

from ..runtime.agents.beds import run_stages
from ..runtime.kafka.outbox import Outbox
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin


def route(outbox: Outbox, envelope: Envelope) -> None:
    outbox.send(Topic.FEATURES, envelope)


def run() -> None:
    settings = begin("features")
    detectors = load_ward(settings.config_path).detectors.enabled
    warm_up(detectors)
    run_stages("features", settings, Topic.BEATS, lambda _: FeatureStage(detectors), route)
