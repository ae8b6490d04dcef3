"""Which of the LSL streams on the network are a bed's. Names alone are often not unique."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName

from ..sending.live_bed import LiveBed

_MARKERS = r"[\W_]*(device[\W_]*)?(markers?|events?|triggers?|annotations?)?"


class Seen(NamedTuple):
    """A stream as the network lists it."""

    keys: Mapping[str, str]
    """Its name, source_id and hostname."""
    type: str
    uid: str
    """New at each start of its sender."""
    is_regular: bool
    """It has a sampling rate, as markers have not."""
    info: Any

    @classmethod
    def of(cls, info: Any) -> Self:
        keys = {"name": info.name(), "source_id": info.source_id(), "hostname": info.hostname()}
        return cls(keys, info.type(), info.uid(), info.nominal_srate() > 0, info)

    def has(self, keys: Mapping[str, str]) -> bool:
        return keys.items() <= self.keys.items()


def described(keys: Mapping[str, str]) -> str:
    """As the ward file would give them."""
    return " and ".join(f"{key} = {json.dumps(value[:128])}" for key, value in keys.items())


def _to_accept(stream: Seen, known: Mapping[str, str]) -> str:
    other = {key: value for key, value in stream.keys.items() if known.get(key, value) != value}
    lines = [described({key: value}) for key, value in other.items() if value]
    if other.get("source_id") == "":
        lines.append("any_source_id = true")
    return " and ".join(lines)


class Sender:
    """A bed keeps to the first sender that it reads, for as long as the ward file fits that one."""

    def __init__(self, source: LslSource, bed: LiveBed) -> None:
        self._source = source
        self._keys = source.keys
        self._bed = bed
        self._fact = "lsl sender"
        self._table = "the bed's source"

    def of_channel(self, name: ChannelName) -> "Sender":
        """That of a channel's own stream. It is on the ECG's host, unless it is given another."""
        sender = Sender(self._source, self._bed)
        sender._keys = self._host | self._source.channel_streams[name].keys
        sender._fact, sender._table = f"lsl sender of {name}", f"`channel_streams.{name}`"
        if "hostname" not in sender._keys:
            raise ConnectionError("it is sought on the ECG's host, which is not yet known")
        return sender

    @property
    def _host(self) -> dict[str, str]:
        return {key: value for key, value in self.known.items() if key == "hostname"}

    @property
    def known(self) -> dict[str, str]:
        """All that its stream must have."""
        kept: dict[str, str] = json.loads(self._bed.recall(self._fact) or "{}")
        if self._source.any_source_id and "source_id" not in self._keys:
            kept.pop("source_id", None)
        return kept if self._keys.items() <= kept.items() else self._keys

    def choose(self, streams: Iterable[Seen]) -> Seen:
        regular = {each.uid: each for each in streams if each.is_regular}
        named = [each for each in regular.values() if each.has(self._keys)]
        if not named:
            raise ConnectionError(f"no regularly sampled LSL stream has {described(self._keys)}")
        known = self.known
        own = [each for each in named if each.has(known)]
        if not own:
            raise InputError(
                "its LSL sender has gone, and another, perhaps another patient's, is NOT read; to "
                f"accept it, give {self._table} {_to_accept(named[0], known)} in the ward file"
            )
        if len(own) > 1:  # the wrong one is another patient's
            raise InputError(
                f"{len(own)} LSL streams have {described(self._keys)}; "
                "tell them apart by name, source_id or hostname"
            )
        return own[0]

    def keep_to(self, stream: Seen) -> None:
        self._bed.hand_on(self._fact, json.dumps(stream.keys))

    def marker_streams(self, streams: list[Seen]) -> dict[str, list[Seen]]:
        """What fits each that the ward file names, or else each that goes with the ECG's."""
        known, host = self.known, self._host
        irregular = [each for each in streams if not each.is_regular]
        found: dict[str, list[Seen]] = {}
        for wanted in (each.keys for each in self._source.marker_streams):
            found[described(wanted)] = [each for each in irregular if each.has(host | wanted)]
        if self._source.marker_streams:
            return found
        keys = ("name", "source_id") if "source_id" in self._keys else ("name",)
        telling = [key for key in keys if known.get(key) and _is_unique(known, key, streams)]
        is_by_host = self._keys.keys() == {"hostname"} and _is_unique(known, "hostname", streams)
        for each in irregular:
            fits = is_by_host or any(_is_called_after(each, key, known[key]) for key in telling)
            if fits and each.has(host) and each.type.casefold() == "markers":
                found.setdefault(described({"name": each.keys["name"]}), []).append(each)
        return found


def _is_called_after(stream: Seen, key: str, value: str) -> bool:
    return re.fullmatch(f"{re.escape(value)}(?i:{_MARKERS})", stream.keys[key]) is not None


def _is_unique(known: Mapping[str, str], key: str, streams: list[Seen]) -> bool:
    """Whether no other amplifier on the host of the bed's has the same for this key."""
    shared = {each: value for each, value in known.items() if each in (key, "hostname")}
    alike = [each for each in streams if each.is_regular and each.has(shared)]
    return all(each.has(known) and each.has(alike[0].keys) for each in alike)
