"""ECG and the channels beside it in; beats, readings and markers out."""

from msgspec.structs import replace

from emuwatch.config.ward_file import WardConfig
from emuwatch.ecg.stage import RPeakStage, warm_up
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats

from ..runtime.agents.beds import NewStage
from ..runtime.agents.stages import run_stages
from ..runtime.kafka.outbox import Outbox
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin


def route(outbox: Outbox, envelope: Envelope) -> None:
    """Alerts gets its own copy, so that asystole pages even when the later stages are down."""
    outbox.send(Topic.BEATS, envelope)
    if isinstance(beats := envelope.payload, Beats):
        items = [replace(i, shape=b"") if isinstance(i, Beat) else i for i in beats.items]
        envelope = replace(envelope, payload=replace(beats, items=items))
    outbox.send(Topic.FINDINGS, envelope)


def prepare(ward: WardConfig) -> NewStage:
    warm_up()
    return lambda _: RPeakStage(shapes="cardioresp" in ward.detectors.enabled)


def run() -> None:
    run_stages("rpeak", begin("rpeak"), Topic.ECG, prepare, route)
