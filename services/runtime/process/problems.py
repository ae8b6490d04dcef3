"""What a worker says is wrong, in its heartbeats."""

from typing import NamedTuple


class Problem(NamedTuple):
    text: str
    severity: float = 1.0
    """On a scale of the problem's own. When it has grown by a quarter, the ward pages again."""
