"""Drawn belts and oximeters, and what the stages of the channels read from them."""

import numpy as np

from emuwatch.breathing.stages import Channels, Stages
from emuwatch.messages.channels import Breath, ChannelRun, Reading
from emuwatch.messages.signal import Beat, EcgChunk

HZ = 25


def times(until_s, rate=HZ):
    return np.arange(round(until_s * rate)) / rate


def breathing(time_s, period_s=4.0):
    """From 0 to 1, with its tops half way through each period."""
    return (1 - np.cos(2 * np.pi * time_s / period_s)) / 2


def ripple(time_s, beats_s, size):
    after_s = time_s[:, None] - np.asarray(beats_s)[None, :]
    return size * np.exp(-(((after_s - 0.25) / 0.12) ** 2)).sum(axis=1)


def noise(time_s, size):
    return np.random.default_rng(0).normal(0, size, len(time_s))


def found_in(name, values, rate=HZ, beats_s=()):
    ecg = np.zeros(round(len(values) / rate * 100))
    chunk = EcgChunk.of(0, 100, ecg, channels=[ChannelRun.of(name, rate, values)])
    return Channels(Stages()).take(chunk, [Beat(at_s, at_s + 0.5) for at_s in beats_s])


def breaths_s(found, from_s=0, to_s=np.inf):
    breaths = (each for each in found.readings if isinstance(each, Breath))
    return [each.time_s for each in breaths if from_s <= each.time_s < to_s]


def seconds(found, from_s=0, to_s=np.inf):
    readings = (each for each in found.readings if isinstance(each, Reading))
    return [each for each in readings if from_s <= each.start_s < to_s]


def sensors(found, from_s=0, to_s=np.inf):
    return {each.sensor for each in seconds(found, from_s, to_s)}


def values(found, from_s=0, to_s=np.inf):
    return [each.value for each in seconds(found, from_s, to_s)]
