"""Ids and revisions that come out the same, or higher, when a message is handled again."""

import hashlib


def identifier(*parts: object) -> str:
    """The same parts always give the same id, so a message handled twice makes nothing new."""
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


def next_revision(previous: int, now: float) -> int:
    """Milliseconds, so that revisions made again after a crash outrank the ones it lost."""
    return max(previous + 1, int(now * 1000))
