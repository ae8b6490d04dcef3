"""How a table spells the name of a recording."""

import re
import unicodedata

from emuwatch.recordings.marks.published import as_published
from emuwatch.recordings.suffixes import SIGNALS, TEXT

_SUFFIXES = (*SIGNALS, *TEXT, ".dat", ".atr", ".ari")
_SUFFIX = re.compile(f"({'|'.join(map(re.escape, _SUFFIXES))})$")


def record_key(record: str) -> str:
    """What two spellings of one recording's name have in common."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFKC", record))[-1]
    return as_published(_SUFFIX.sub("", name.casefold().rstrip(".")))
