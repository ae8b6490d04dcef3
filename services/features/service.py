"""Beats in, features out."""

from emuwatch.config.ward_file import WardConfig
from emuwatch.hrv.stage import FeatureStage, warm_up
from emuwatch.messages.envelope import Envelope

from ..runtime.agents.beds import NewStage
from ..runtime.agents.stages import run_stages
from ..runtime.kafka.outbox import Outbox
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin


def route(outbox: Outbox, envelope: Envelope) -> None:
    outbox.send(Topic.FEATURES, envelope)


def prepare(ward: WardConfig) -> NewStage:
    warm_up(ward.detectors.enabled)
    return lambda _: FeatureStage(ward.detectors.enabled)


def run() -> None:
    run_stages("features", begin("features"), Topic.BEATS, prepare, route)
