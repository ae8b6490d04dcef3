"""This worker's share of the ward: keeps its claims up, and tells the sender what it may send."""

import contextlib
import logging
import math
import secrets
import threading
import time
from collections.abc import Mapping

from kafka.errors import KafkaError

from emuwatch.config.settings import Settings
from emuwatch.config.sources import LiveSource, Source

from ...runtime.process.problems import Problem
from .. import handed_on
from ..spool import Spool
from .claim_line import ClaimLine
from .claims import TAKEOVER_S, Claim, Claims

log = logging.getLogger(__name__)

_RENEW_S = 0.5
_FIRST_ANSWER_S = 2.0
"""With no word from Kafka for this long after the start, the beds are read without it."""
_DOUBT_S = 2.0
_REPORTED_AFTER_S = 30.0


class Share:
    def __init__(self, settings: Settings, spool: Spool, sources: Mapping[str, Source]) -> None:
        self.first_s: dict[str, float | None] = {}
        """Where each live bed's signal begins since it was last taken, on the steady clock."""
        self._claims = Claims(_name(spool))
        self._spool = spool
        self._lock = threading.Lock()
        self.want(sources)
        self._announced: set[str] = set()
        self._heard_at = self._started_at = self._awake_at = time.monotonic()
        self._woke_at = -math.inf
        self._doubted_at = math.inf
        self._failure: str | None = None
        self._stop = threading.Event()
        self._line = ClaimLine(settings, self._stop.is_set)
        self._thread = threading.Thread(target=self._run, name="claims", daemon=True)
        self._thread.start()

    def want(self, sources: Mapping[str, Source]) -> None:
        played = {bed for bed, source in sources.items() if not isinstance(source, LiveSource)}
        with self._lock:
            self._claims.want(list(sources), played)

    def beds(self) -> set[str]:
        """Those to read now. A bed that two take at once is settled before either reads it."""
        now_s, claims = time.monotonic(), self._claims
        with self._lock:
            self._note_awake(now_s)
            if claims.listening(now_s):
                return self._announced & claims.holds.keys()
            if now_s - self._started_at > _FIRST_ANSWER_S:
                claims.do_without_kafka(time.time())
            self._announced = set(claims.holds)
            return set(self._announced)

    def others_until(self, bed: str) -> float:
        """No other worker has sent this bed's signal beyond that signal time."""
        now, through_s = self._spool.clock.now_s(), self._claims.others_through_s.get(bed)
        if through_s is not None and through_s > now + TAKEOVER_S:  # one of the clocks is wrong
            return through_s
        return min(self._claims.others_until.get(bed, -math.inf), now)

    def may_send(self) -> bool:
        """A worker that may have been replaced waits to be told, but not for long."""
        now_s, claims = time.monotonic(), self._claims
        with self._lock:
            self._note_awake(now_s)
            if claims.listening(now_s) or (claims.alone and self._heard_at >= self._woke_at):
                self._doubted_at = math.inf
                return not claims.contested
            self._doubted_at = min(self._doubted_at, now_s)
            return now_s - self._doubted_at > _DOUBT_S

    def _note_awake(self, now_s: float) -> None:
        """While it hung, a spare that it has never heard of may have started and taken over."""
        if now_s - self._awake_at > TAKEOVER_S:
            self._woke_at = now_s
        self._awake_at = max(self._awake_at, now_s)

    def doubt_afresh(self) -> None:
        self._doubted_at = math.inf

    def is_covered(self, bed: str, start_s: float, through_s: float) -> bool:
        return self._claims.is_covered(bed, start_s, through_s)

    @property
    def problem(self) -> Problem | None:
        """As grave as the beds that no spare could take are many."""
        lasting = time.monotonic() - self._heard_at > _REPORTED_AFTER_S
        failure = self._failure
        return Problem(failure, max(1, len(self._claims.holds))) if failure and lasting else None

    def close(self) -> None:
        """Give the beds up, so that a spare need not wait."""
        self._stop.set()
        self._thread.join(_DOUBT_S)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                if self._renew():
                    continue
            except Exception as error:
                if self._failure is None:
                    surprise = not isinstance(error, KafkaError | OSError)
                    log.warning("claims cannot be exchanged: %s", error, exc_info=surprise)
                self._failure = f"a spare cannot take over ({error}); run `emuwatch doctor`"
                self._line.close()
            self._stop.wait(_RENEW_S)
        with contextlib.suppress(Exception):
            self._line.say(Claim(self._claims.worker, time.time(), {}))
        self._line.close()

    def _renew(self) -> bool:
        """Say whether it has taken a bed that it has yet to announce."""
        if not self._line.connected:
            self._line.connect()
        self._spool.wait_for_disk()  # no signal passes while it hangs, so the claims must lapse
        steady_s, epoch = self._spool.clock.now()
        with self._lock:
            claim = self._claims.claim(self.first_s, steady_s + epoch, epoch)
            claim.holds = dict(claim.holds)
        for bed, hold in claim.holds.items():
            hold.handed_on = handed_on.recall(self._spool, bed)
            through_s = self._spool.bookmark(handed_on.through_bookmark(bed))
            hold.through_s = float(through_s) if through_s and hold.from_s is not None else None
        asked_at = time.monotonic()
        heard = self._line.hear(self._line.say(claim))
        self._learn([each for each in heard if each.worker != claim.worker])
        with self._lock:
            # As of when it asked: it may have been frozen since.
            self._claims.hear(heard, asked_at, claim.at, epoch)
            self._announced = claim.holds.keys() & self._claims.holds.keys()
            self._heard_at, self._failure = asked_at, None
            return self._announced != self._claims.holds.keys()

    def _learn(self, claims: list[Claim]) -> None:
        for claim in claims:
            for bed, hold in claim.holds.items():
                if hold.handed_on.revision > handed_on.recall(self._spool, bed).revision:
                    handed_on.keep(self._spool, bed, hold.handed_on)


def _name(spool: Spool) -> str:
    """It outlasts a restart, so a worker does not wait for its own earlier claim to lapse."""
    if (name := spool.bookmark("worker")) is None:
        spool.set_bookmark("worker", name := secrets.token_hex(8))
        spool.commit()
    return name
