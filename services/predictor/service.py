"""Features in, findings out."""

from msgspec.structs import replace

from emuwatch.config.ward_file import WardConfig
from emuwatch.detectors.stage import PredictorStage
from emuwatch.messages.analysis import Handover
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.stream import Stream

from ..runtime.agents.beds import NewStage
from ..runtime.agents.stages import run_stages
from ..runtime.kafka.outbox import Outbox
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin


def route(outbox: Outbox, envelope: Envelope) -> None:
    """A handover goes back round, to whichever worker holds the patient's new bed."""
    if isinstance(envelope.payload, Handover) and envelope.stream is not None:
        moved = replace(envelope.stream, bed=envelope.payload.to_bed)
        outbox.send(Topic.FEATURES, replace(envelope, stream=moved))
    else:
        outbox.send(Topic.FINDINGS, envelope)


def prepare(ward: WardConfig) -> NewStage:
    """A bed's preset is where its new patients start. Alerts says when one's own limits differ."""
    ward.check_models()

    def new_stage(stream: Stream) -> PredictorStage:
        preset = ward.preset_limits[ward.preset_for(stream.bed)].seizure
        return PredictorStage(
            ward.detectors.enabled,
            stream,
            ward.models_for(stream.bed),
            age_band=preset.age_band,
            sensitivity=preset.sensitivity,
            must_run=True,
        )

    return new_stage


def run() -> None:
    run_stages("predictor", begin("predictor"), Topic.FEATURES, prepare, route)
