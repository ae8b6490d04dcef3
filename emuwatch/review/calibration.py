"""What a clinician's label means for the live calibration."""

import uuid
from typing import Literal

from emuwatch.messages.commands import LabelEvent
from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.store.queries.labels import Label


def label_event(label: Label) -> LabelEvent | None:
    """The command that passes a label on, or None if it says nothing about seizures.

    Only `false` lets the detectors learn from a stretch. So a withdrawn label goes as `artefact`,
    which keeps the stretch out without calling it a seizure. So does a false marker: a slip of the
    button does not show that a seizure alarm of the same time was false.
    """
    verdicts: dict[str | None, Literal["true", "false"]] = {"true": "true"}
    if label.kind in kinds_about(Concern.SEIZURE, Concern.ADVISORY):
        verdicts["false"] = "false"
    elif label.kind not in kinds_about(Concern.MARKER):
        return None
    if label.admission is None:
        return None
    return LabelEvent(
        command_id=uuid.uuid4().hex,
        user=label.labelled_by,
        issued_at=label.labelled_at.timestamp(),
        admission=label.admission,
        onset_at=label.onset_at.timestamp(),
        offset_at=label.offset_at.timestamp(),
        verdict=verdicts.get(label.verdict) or "artefact",
    )
