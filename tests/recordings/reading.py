import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_recording


def samples_of(recording):
    return np.concatenate([chunk.ecg_mv for chunk in recording.messages()])


def stretches_of(recording):
    """The start and end of each unbroken stretch."""
    found = []
    for chunk in recording.messages():
        if not found or abs(chunk.start_s - found[-1][1]) > 1e-3:
            found.append([round(chunk.start_s, 3), None])
        found[-1][1] = round(chunk.through_s, 3)
    return found


def refusal(path, **options):
    with pytest.raises(InputError) as raised:
        list(open_recording(path, **options).messages())
    message = str(raised.value)
    assert "\n" not in message
    return message
