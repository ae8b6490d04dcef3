"""Which of an EEG system's markers are its event button, and which its own detections."""

import glob
import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from emuwatch.messages.channels import MarkerKind

KNOWN_TEXTS: Mapping[MarkerKind, tuple[str, ...]] = {
    MarkerKind.BUTTON: ("Patient Event", "MARK ON", "SZ EVENT * (PB SZ)"),
    MarkerKind.EEG_SEIZURE: ("@SeizureDetected*", "XLEvent"),
}


class MarkerTexts:
    """A text must match whole, in any case and spacing. `*` stands for anything."""

    def __init__(self, texts: Mapping[MarkerKind, Sequence[str]] = KNOWN_TEXTS) -> None:
        self._patterns = [
            (kind, _pattern(text)) for kind, listed in texts.items() for text in listed
        ]

    def kind_of(self, text: str) -> MarkerKind | None:
        text = _plain(text)
        return next((kind for kind, each in self._patterns if fnmatchcase(text, each)), None)


def _plain(text: str) -> str:
    return re.sub(r"[\s\x00]+", " ", text).strip().casefold()


def _pattern(text: str) -> str:
    return "*".join(map(glob.escape, _plain(text).split("*")))
