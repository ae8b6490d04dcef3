"""One admission's alarm conditions, on signal time."""

import hashlib

from msgspec import Struct

from emuwatch.config.limits import Limits
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind


def identifier(*parts: object) -> str:
    """The same parts always give the same id, so a message handled twice makes nothing new."""
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


class Episode(Struct, eq=False):
    kind: AlarmKind
    onset_s: float
    raised_s: float
    reason: str
    detectors: tuple[str, ...] = ()
    ended_s: float | None = None
    paged: bool = False
    revision: int = 0


class Episodes:
    """At most one open episode of each kind, and what has changed since it was last asked."""

    def __init__(self, stream: Stream, limits: Limits) -> None:
        self.limits = limits
        self.open: dict[AlarmKind, Episode] = {}
        self._stream = stream
        self._changed: dict[Episode, None] = {}

    def begin(
        self, kind: AlarmKind, onset_s: float, known_s: float, reason: str, *, page: bool = True
    ) -> Episode:
        episode = self.open[kind] = Episode(kind, float(min(onset_s, known_s)), known_s, reason)
        self.touch(episode)
        if page:
            self.page(episode)
        return episode

    def page(self, episode: Episode) -> None:
        if not episode.paged and self.limits.rule(episode.kind).page:
            episode.paged = True
            self.touch(episode)

    def end(self, kind: AlarmKind, known_s: float) -> None:
        if (episode := self.open.pop(kind, None)) is not None:
            episode.ended_s = max(known_s, episode.raised_s)
            self.touch(episode)

    def touch(self, episode: Episode) -> None:
        self._changed[episode] = None

    def revisions(self) -> list[Alarm]:
        changed, self._changed = self._changed, {}
        # One that was announced before its kind was switched off must still be seen to end.
        return [self._alarm(e) for e in changed if e.revision or self.limits.rule(e.kind).enabled]

    def _alarm(self, episode: Episode) -> Alarm:
        stream = self._stream
        episode.revision += 1
        return Alarm(
            alarm_id=identifier(
                stream.bed,
                stream.admission,
                f"{stream.epoch:.3f}",
                episode.kind,
                f"{episode.raised_s:.3f}",
            ),
            revision=episode.revision,
            kind=episode.kind,
            priority=self.limits.rule(episode.kind).priority,
            bed=stream.bed,
            admission=stream.admission,
            origin=stream.origin,
            epoch=stream.epoch,
            onset_s=episode.onset_s,
            raised_s=episode.raised_s,
            ended_s=episode.ended_s,
            reason=episode.reason,
            detectors=episode.detectors,
            paged=episode.paged,
            open=episode.ended_s is None,
        )
