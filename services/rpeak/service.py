"""ECG in, beats out."""

from msgspec.structs import replace

from emuwatch.config.ward_file import load_ward
from emuwatch.ecg.stage import RPeakStage, warm_up
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats

from ..runtime.agents.beds import run_stages
from ..runtime.kafka.outbox import Outbox
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin


def route(outbox: Outbox, envelope: Envelope) -> None:
    """Alerts gets its own copy, so that asystole pages even when the later stages are down."""
    outbox.send(Topic.BEATS, envelope)
    if isinstance(beats := envelope.payload, Beats):
        items = [replace(i, shape=b"") if isinstance(i, Beat) else i for i in beats.items]
        envelope = replace(envelope, payload=Beats(beats.through_s, items))
    outbox.send(Topic.FINDINGS, envelope)


def run() -> None:
    settings = begin("rpeak")
    shapes = "cardioresp" in load_ward(settings.config_path).detectors.enabled
    warm_up()
    run_stages("rpeak", settings, Topic.ECG, lambda _: RPeakStage(shapes=shapes), route)
