"""Which of the LSL streams on the network are a bed's. Names alone are often not unique."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError

from ..sending.live_bed import LiveBed

_FACT = "lsl sender"
_MARKERS = r"[\W_]*(device[\W_]*)?(markers?|events?|triggers?|annotations?)?"


class Seen(NamedTuple):
    """A stream as the network lists it."""

    keys: Mapping[str, str]
    """Its name, source_id and hostname."""
    type: str
    uid: str
    """New at each start of its sender."""
    info: Any

    @classmethod
    def of(cls, info: Any) -> Self:
        keys = {"name": info.name(), "source_id": info.source_id(), "hostname": info.hostname()}
        return cls(keys, info.type(), info.uid(), info)

    def has(self, keys: Mapping[str, str]) -> bool:
        return keys.items() <= self.keys.items()


def described(keys: Mapping[str, str]) -> str:
    return " and ".join(f"{key} {value[:60]!r}" for key, value in keys.items())


class Sender:
    """A bed keeps to the first sender that it reads, for as long as the ward file fits that one."""

    def __init__(self, source: LslSource, bed: LiveBed) -> None:
        self._source = source
        self._keys = source.keys
        self._bed = bed

    @property
    def known(self) -> dict[str, str]:
        """All that its stream must have."""
        kept: dict[str, str] = json.loads(self._bed.recall(_FACT) or "{}")
        if self._source.any_source_id and "source_id" not in self._keys:
            kept.pop("source_id", None)
        return kept if self._keys.items() <= kept.items() else self._keys

    def choose(self, streams: Iterable[Seen]) -> Seen:
        named = list({each.uid: each for each in streams if each.has(self._keys)}.values())
        if not named:
            raise ConnectionError(f"no regularly sampled LSL stream has {described(self._keys)}")
        known = self.known
        own = [each for each in named if each.has(known)]
        if not own:
            other = {key: value for key, value in named[0].keys.items() if known.get(key) != value}
            raise InputError(
                "another LSL sender, perhaps another patient's, is NOT read; to accept it, give "
                f"the bed's source {described(other)} in the ward file"
            )
        if len(own) > 1:  # the wrong one is another patient's
            raise InputError(
                f"{len(own)} LSL streams have {described(self._keys)}; "
                "tell them apart by name, source_id or hostname"
            )
        return own[0]

    def keep_to(self, stream: Seen) -> None:
        self._bed.hand_on(_FACT, json.dumps(stream.keys))

    def marker_streams(self, streams: list[Seen]) -> dict[str, list[Seen]]:
        """What fits each that the ward file names, or else each that goes with the ECG's."""
        known = self.known
        host = {"hostname": known["hostname"]} if "hostname" in known else {}
        found: dict[str, list[Seen]] = {}
        for wanted in (each.keys for each in self._source.marker_streams):
            found[described(wanted)] = [each for each in streams if each.has(host | wanted)]
        if not self._source.marker_streams:
            for each in streams:
                if each.has(host) and each.type.casefold() == "markers" and self._fits(each, known):
                    found.setdefault(f"name {each.keys['name'][:60]!r}", []).append(each)
        return found

    def _fits(self, stream: Seen, known: Mapping[str, str]) -> bool:
        """It must share whatever the ward file needs to tell the ECG's stream from others."""
        if self._keys.keys() == {"hostname"}:
            return True
        key = "source_id" if "source_id" in self._keys else "name"
        pattern = f"{re.escape(known[key])}(?i:{_MARKERS})"
        return re.fullmatch(pattern, stream.keys[key]) is not None
