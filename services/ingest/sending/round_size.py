"""How much to send at once, so that a slow link still answers in time and heartbeats get by."""

MOST_BYTES = 800_000
_LEAST_BYTES = 4_000
_ROUND_S = 2.5
"""Half of what a request may take."""
_QUICK_S = 0.5
"""A round that is over within this says only that the link could take more."""


class RoundSize:
    def __init__(self) -> None:
        self.bytes = _LEAST_BYTES

    def note(self, sent_bytes: int, took_s: float) -> None:
        fitting = round(sent_bytes * _ROUND_S / max(took_s, _QUICK_S))
        if took_s < _QUICK_S:
            fitting = max(fitting, self.bytes)
        self.bytes = min(max(fitting, _LEAST_BYTES), MOST_BYTES)

    def start_small(self) -> None:
        """Nothing is known of the link that comes back after a failure."""
        self.bytes = _LEAST_BYTES
