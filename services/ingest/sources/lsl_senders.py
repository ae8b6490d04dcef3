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
_REMEMBERED = 8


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

    def is_in(self, streams: Iterable["Seen"]) -> bool:
        return any(each.uid == self.uid for each in streams)


def described(keys: Mapping[str, str]) -> str:
    """As the ward file would give them."""
    return " and ".join(f"{key} = {json.dumps(value[:128])}" for key, value in keys.items())


def _to_accept(stream: Seen, kept: list[dict[str, str]]) -> str:
    other = {
        key: value
        for key, value in stream.keys.items()
        if any(each.get(key, value) != value for each in kept)
    }
    lines = [described({key: value}) for key, value in other.items() if value]
    if other.get("source_id") == "":
        lines.append("any_source_id = true")
    return " and ".join(lines)


class Sender:
    """A bed keeps to the first sender that it reads, for as long as the ward file fits that one.

    Earlier ones are remembered too, so that a slip in the ward file can be undone.
    """

    def __init__(self, source: LslSource, bed: LiveBed) -> None:
        self._source = source
        self._keys = source.keys
        self._bed = bed
        self._fact = "lsl sender"
        self._table = "the bed's source"
        self._listed: list[Seen] | None = None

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
        return (self._kept() or [self._keys])[-1]

    def _recall(self, fact: str) -> Any:
        return json.loads(self._bed.recall(fact) or "[]")

    def _kept(self) -> list[dict[str, str]]:
        """The senders that it has read and that the ward file fits, oldest first."""
        kept = [each for each in self._recall(self._fact) if self._fits(each)]
        if self._source.any_source_id and "source_id" not in self._keys:
            for each in kept:
                del each["source_id"]
        return [each for at, each in enumerate(kept) if each not in kept[at + 1 :]]

    def _fits(self, keys: Mapping[str, str]) -> bool:
        return self._keys.items() <= keys.items()

    def _own(self, streams: Iterable[Seen]) -> list[Seen]:
        known, twins = self.known, self._recall(f"{self._fact}'s twins") if self._kept() else []
        return [each for each in streams if each.has(known) and each.uid not in twins]

    def choose(self, streams: Iterable[Seen]) -> Seen:
        regular = {each.uid: each for each in streams if each.is_regular}
        named = [each for each in regular.values() if each.has(self._keys)]
        if not named:
            raise ConnectionError(f"no regularly sampled LSL stream has {described(self._keys)}")
        kept, own = self._kept(), self._own(named)
        if len(kept) > 1 or not own:
            advice = "restart it"
            if lines := _to_accept((own or named)[0], kept):
                advice = f"give {self._table} {lines} in the ward file"
            cause = "its LSL sender has gone, and another"
            if len(kept) > 1:
                cause = f"the ward file fits {len(kept)} LSL senders that it has read, so this one"
            raise InputError(
                f"{cause}, perhaps another patient's, is NOT read; to accept it, {advice}"
            )
        if len(own) > 1:  # the wrong one is another patient's
            raise InputError(
                f"{len(own)} LSL streams have {described(self._keys)}; "
                "tell them apart by name, source_id or hostname"
            )
        return own[0]

    def keep_to(self, stream: Seen) -> None:
        others = [each for each in self._recall(self._fact) if not self._fits(each)]
        self._bed.hand_on(self._fact, json.dumps([*others, stream.keys][-_REMEMBERED:]))

    def note_twins(self, stream: Seen, listed: list[Seen]) -> None:
        """Call it as samples come. One that is there meanwhile is not this one started again."""
        if listed is not self._listed:
            self._listed, known = listed, self.known
            alike = {each.uid for each in listed if each.is_regular and each.has(known)}
            twins = sorted(alike - {stream.uid})[:_REMEMBERED]
            if twins != self._recall(fact := f"{self._fact}'s twins"):
                self._bed.hand_on(fact, json.dumps(twins))

    def marker_streams(self, streams: list[Seen]) -> dict[str, list[Seen]]:
        """What fits each that the ward file names, or else each that goes with the ECG's."""
        known, host = self.known, self._host
        irregular = [each for each in streams if not each.is_regular]
        found: dict[str, list[Seen]] = {}
        for wanted in (each.keys for each in self._source.marker_streams):
            found[described(wanted)] = [
                each
                for each in irregular
                if each.has(host | wanted)
                and ("hostname" in host | wanted or self._may_be_its_host(each, streams))
            ]
        if self._source.marker_streams:
            return found
        keys = ("name", "source_id") if "source_id" in self._keys else ("name",)
        telling = [key for key in keys if known.get(key) and self._is_unique(key, streams)]
        is_by_host = self._keys.keys() == {"hostname"} and self._is_unique("hostname", streams)
        for each in irregular:
            fits = is_by_host or any(_is_called_after(each, key, known[key]) for key in telling)
            if fits and each.has(host) and each.type.casefold() == "markers":
                found.setdefault(described({"name": each.keys["name"]}), []).append(each)
        return found

    def still_hears(self, wanted: str, stream: Seen, listed: list[Seen]) -> bool:
        """Another amplifier casts doubt on a stream that is being heard only if its own is away."""
        amplifiers = [each for each in listed if each.is_regular]
        others = [] if self._own(amplifiers) else amplifiers
        return stream in self.marker_streams([*others, stream]).get(wanted, ())

    def _may_be_its_host(self, stream: Seen, streams: list[Seen]) -> bool:
        host = {"hostname": stream.keys["hostname"]}
        amplifiers = [each for each in streams if each.is_regular and each.has(host)]
        return not amplifiers or bool(self._own(amplifiers))

    def _is_unique(self, key: str, streams: list[Seen]) -> bool:
        """Whether no other amplifier on the host of the bed's has the same for this key."""
        shared = {each: value for each, value in self.known.items() if each in (key, "hostname")}
        alike = [each for each in streams if each.is_regular and each.has(shared)]
        return len(alike) <= 1 and self._own(alike) == alike


def _is_called_after(stream: Seen, key: str, value: str) -> bool:
    return re.fullmatch(f"{re.escape(value)}(?i:{_MARKERS})", stream.keys[key]) is not None
