"""What a fit to a patient finds. Apart from the replay, which is slow to import."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class ReplayedSeizure:
    seizure_id: str
    time: datetime
    rise_bpm: float | None
    """The highest surge in it. None if no heart rate could be had."""


@dataclass(frozen=True)
class Trial:
    """The stay at one surge limit. `ictal`'s other limits are as they are now."""

    limit_bpm: float | None
    """None is the learnt limit, which moves."""
    caught: list[bool]
    """One for each seizure."""
    other_pages: int
    other_pages_per_day: float
    in_force: bool


@dataclass(frozen=True)
class Fit:
    """What each of a few limits would have done in one stay."""

    hours: float
    """Of readable signal."""
    seizures: list[ReplayedSeizure]
    trials: list[Trial]
    suggested: int | None
    """Which of the trials, if any."""
    advice: list[str]
