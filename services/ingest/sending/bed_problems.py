"""What is wrong at a bed whose ECG may still be good. Each raises a `system` alarm."""

import logging

from emuwatch.recordings.channels import Choices, Lead, Wanted

from ...runtime.process.problems import Problem
from .sender import ChunkSender

log = logging.getLogger(__name__)


class BedProblems:
    def __init__(self, bed: str, sender: ChunkSender) -> None:
        self.bed = bed
        self._sender = sender
        self._standing: set[str] = set()
        self._is_closed = False

    def note(self, part: str, text: str | None, severity: float = 1.0) -> None:
        """It stands until it is noted as None."""
        if self._is_closed or (text is None and part not in self._standing):
            return
        key = f"the {part} of bed {self.bed}"
        if text is None:
            self._standing.discard(part)
            self._sender.problems.pop(key, None)
            return
        if part not in self._standing:
            log.error("the %s: %s", part, text, extra={"bed": self.bed})
        self._standing.add(part)
        self._sender.problems[key] = Problem(text, severity)

    def check_channels(self, lead: Lead | None, choices: Choices) -> None:
        """A channel of which the ward file speaks must have been found."""
        for name, wanted in choices.items():
            text = None
            if wanted and wanted != Wanted() and not (lead and name in lead.beside):
                channel = repr(wanted.label) if wanted.label else "with such a label"
                text = f"it is NOT watched: no channel {channel} can be read. The ECG goes on"
            self.note(name.declared.sensor, text)

    def close(self) -> None:
        """This worker no longer reads the bed."""
        for part in list(self._standing):
            self.note(part, None)
        self._is_closed = True
