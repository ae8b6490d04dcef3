"""Presses of an event button that is wired to an input of the amplifier."""

import math

import numpy as np
from numpy.typing import NDArray

from emuwatch.breathing.channel import ChannelStage, Found
from emuwatch.messages.channels import Marker, MarkerKind

_STEP = 12.0
"""A press moves the input by this many times its usual noise."""
_LEARNING_S = 1.0
_LEARNING_SAMPLES = 8
_NOISE_SAMPLES = 300
_BOUNCE_S = 0.2


class Button(ChannelStage):
    """A press is a step of either sign, unless it goes back to where the last press came from."""

    level: float | None = None
    noise: float = 0.0
    """The mean change from one sample to the next."""
    samples: int = 0
    idle: float | None = None
    """The level before the press, while the button is down."""
    height: float = 0.0
    stepped_s: float = -math.inf

    def take(self, start_s: float, rate: float, values: NDArray[np.float32], found: Found) -> None:
        learnt_at = max(_LEARNING_SAMPLES, _LEARNING_S * rate)
        for at, value in enumerate(values.tolist()):
            if not math.isfinite(value):
                continue
            if self.level is not None:
                change = abs(value - self.level)
                if change > _STEP * self.noise and self.samples >= learnt_at:
                    self._step(start_s + at / rate, self.level, value, found)
                self.samples += 1
                self.noise += (change - self.noise) / min(self.samples, _NOISE_SAMPLES)
            self.level = value
            if self.idle is not None:
                self.height = max(self.height, abs(value - self.idle))
                if abs(value - self.idle) < self.height / 2:
                    self.idle, self.stepped_s = None, start_s + at / rate

    def _step(self, time_s: float, before: float, value: float, found: Found) -> None:
        is_release = self.idle is not None and abs(value - self.idle) < abs(before - self.idle)
        if is_release:
            return
        is_new = time_s - self.stepped_s > _BOUNCE_S
        if is_new:
            time_s = round(time_s, 4)
            found.markers.append(Marker(time_s, time_s, MarkerKind.BUTTON.value))
        if is_new or self.idle is None:
            self.idle, self.height = before, 0.0
        self.stepped_s = time_s
