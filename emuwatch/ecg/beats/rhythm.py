"""Choose, among the pending candidates, the sequence that makes the most likely heartbeat.

A sequence scores the log odds of its beats plus a term for each interval. That term is bounded
both ways, so rhythm settles only what shape leaves open: a plain beat is taken however early it
comes, and nothing is put into a pause where the signal shows nothing.
"""

import numpy as np

from emuwatch.ecg.compiled import inner
from emuwatch.ecg.layout import LONGEST_INTERVAL, PLAIN, Record

REFRACTORY = 48
_WEIGHT = 0.7
_BEAT_RATE = 1.3 / 250
"""Beats a tick in the network's training data, which its odds already allow for."""


@inner
def _surprise(s: Record) -> float:
    return float(0.03 + 0.6 * s.surprises)


@inner
def _interval_score(s: Record, interval: float, expected: float, latest: float) -> float:
    if interval > LONGEST_INTERVAL:
        return -1.5 if s.height else -0.7
    if not expected:
        return -0.7 if interval > 70 else -2.5
    spread = 0.025 + 1.2 * s.spread
    change = np.log(interval / expected)
    # A Student t: heart rate may change faster than it has been doing.
    steady = 0.375 / spread * (1 + (change / spread) ** 2 / 4) ** -2.5
    # After a surprise, the next interval may repeat it (a new rate) or make up for it.
    again = np.log(interval / latest) / (spread + 0.03)
    made_up = np.log((interval + latest) / (2 * expected)) / spread
    follows = 0.2 / (spread + 0.03) * (np.exp(-0.5 * again**2) + np.exp(-0.5 * made_up**2))
    if abs(np.log(latest / expected)) > 3 * spread:
        steady = 0.5 * steady + 0.4 * follows
    # A beat may be dropped or buried. If the rate was halved that way, this also leads back.
    doubled = np.log(interval / (2 * expected)) / spread
    halved = np.log(2 * interval / expected) / spread
    steady += (0.02 * np.exp(-0.5 * doubled**2) + 0.01 * np.exp(-0.5 * halved**2)) / spread
    anything = 0.6 * min(1.0, (interval / 85) ** 4)
    density = ((1 - _surprise(s)) * steady + _surprise(s) * anything) / min(interval, expected)
    return float(_WEIGHT * np.log(density / _BEAT_RATE))


@inner
def _next_expected(interval: float, expected: float, latest: float, unsure: bool) -> float:
    if interval > LONGEST_INTERVAL:
        return expected
    if not expected:
        return interval
    if 0.82 < interval / expected < 1.2:
        return expected + 0.45 * (interval - expected)
    if 0.88 < interval / latest < 1.14:  # a new rate, unless it is every other beat of the old one
        return expected * 1.02 if 1.8 < interval / expected < 2.2 and unsure else interval
    return expected * (1.04 if interval > expected else 0.96)


@inner
def _wait_score(s: Record, waited: float, expected: float) -> float:
    """The score of having found no beat for this long."""
    if not expected:
        return 0.0
    overdue = (waited / expected - 1) / (0.1 + 3 * s.spread)
    return float(_WEIGHT * np.log(_surprise(s) / 2) * min(max(overdue, 0.0), 1.0))


@inner
def score_sequences(s: Record, without: int | np.int64) -> None:
    """Give each pending node the best sequence that ends on it and leaves out node `without`."""
    for index in range(s.pending):
        node = s.nodes[index]
        node.score, node.before = -1e9, -1
        if index == without:
            continue
        # Of two plain candidates on one complex, the better fit to a template has the truer time.
        own = min(node.odds[0], 6.0) + 3 * min(max(node.odds[0] - 2, 0.0), 2.5)
        own += min(node.fit, 1.0) if node.odds[0] > PLAIN else 0.0
        for before in range(-1, index):
            score, tick, expected, latest = 0.0, s.last_tick, s.interval, s.latest
            if before >= 0:
                other = s.nodes[before]
                score, tick, expected, latest = (
                    other.score,
                    other.tick,
                    other.interval,
                    other.latest,
                )
            interval = float(node.tick - tick)
            if interval < REFRACTORY or score < -1e8:
                continue
            score += own + _interval_score(s, interval, expected, latest)
            if score > node.score:
                node.score, node.before, node.latest = score, before, interval
                node.interval = _next_expected(interval, expected, latest, s.trust < 0.97)


@inner
def best_sequence(s: Record, frontier: int) -> tuple[int, float]:
    """The last node of the best sequence, -1 if no beat at all is best, and its score."""
    last, best = -1, 0.0
    if frontier - s.last_tick < LONGEST_INTERVAL:
        best = _wait_score(s, float(frontier - s.last_tick), s.interval)
    for index in range(s.pending):
        node = s.nodes[index]
        score = node.score + _wait_score(s, float(frontier - node.tick), node.interval)
        if score > best:
            last, best = index, score
    return last, best


@inner
def follow(s: Record, node: Record) -> None:
    """Make a node the last beat, and learn from its interval how steady this heart is."""
    if s.interval and node.latest <= LONGEST_INTERVAL and node.odds[0] > 1 and s.trust > 0.8:
        change = abs(np.log(node.latest / s.interval))
        s.spread += 0.06 * (min(change, 2.5 * s.spread + 0.02) - s.spread)
        s.surprises += 0.04 * ((change > 0.2) - s.surprises)
        s.spread, s.surprises = max(s.spread, 1e-3), max(s.surprises, 1e-4)
    s.last_tick, s.interval, s.latest = node.tick, node.interval, node.latest
