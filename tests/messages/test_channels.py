"""However a signal is cut up and put together, it has the same samples at the same times."""

from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuwatch.messages.channels import ChannelRun, Marker, cut_runs, join_runs
from emuwatch.messages.signal import EcgChunk
from emuwatch.recordings.recording import EcgRecording
from emuwatch.recordings.samples import Samples, Thinner

LENGTH_S = 4
few = settings(max_examples=40)
ecg_rates = st.sampled_from([100.0, 250.0, 256.0, 1e6 / 3906, 2048.0])
rates = st.sampled_from([0.5, 1.0, 10 / 3, 25.0, 250.0, 256.0, 512.0])
shares = st.lists(st.floats(0, 1) | st.sampled_from([0.25, 0.5, 0.75]), max_size=6)


@st.composite
def runs(draw):
    """Each sample's value is its number. A run may overhang the ECG at either end."""
    found = []
    for name in ("belt", "spo2"):
        rate, offset_s = draw(rates), draw(st.sampled_from([0.0, 0.0, -0.3, 0.004, 1.0]))
        found.append(ChannelRun.of(name, rate, np.arange(int(LENGTH_S * rate)), offset_s))
    return tuple(found)


def cuts(count, at):
    return list(pairwise([0, *sorted(round(count * share) for share in at), count]))


def timed(pieces, name):
    """The times and values of one channel, from pairs of a start and its runs."""
    rows = [
        (start_s + run.offset_s + np.arange(len(run.values)) / run.sampling_frequency, run.values)
        for start_s, each in pieces
        for run in each
        if run.name == name
    ]
    return np.concatenate(rows, axis=1)


def assert_same(pieces, whole):
    for name in ("belt", "spo2"):
        np.testing.assert_allclose(timed(pieces, name), timed([whole], name), atol=1e-6, rtol=1e-6)


@few
@given(runs(), shares)
def test_runs_that_are_cut_and_joined_are_as_they_were(whole, at):
    edges_s = [-np.inf, *sorted(LENGTH_S * share for share in at), np.inf]
    pieces = [(max(a, 0), cut_runs(whole, a, b, max(a, 0))) for a, b in pairwise(edges_s)]
    assert_same(pieces, (0, whole))
    joined = ()
    for start_s, piece in pieces:
        joined = join_runs(joined, piece, start_s)
    assert len(joined) == 2
    assert_same([(0, joined)], (0, whole))


def test_runs_are_not_joined_across_a_gap():
    run = ChannelRun.of("spo2", 1, [97, 96])
    assert [each.offset_s for each in join_runs([run], [run], 3)] == [0, 3]


@few
@given(ecg_rates, runs(), shares, st.lists(st.floats(-1, LENGTH_S + 1), max_size=3))
def test_a_chunks_parts_hold_each_sample_and_marker_once(rate, channels, at, marked_s):
    count = int(LENGTH_S * rate)
    markers = tuple(Marker(9 + each, 9 + each, "button") for each in sorted(marked_s))
    whole = EcgChunk.of(9, rate, np.arange(count), channels=channels, markers=markers)
    parts = [whole.part(first, end) for first, end in cuts(count, at)]
    assert_same([(part.start_s, part.runs) for part in parts], (9, channels))
    joined = parts[0]
    for part in parts[1:]:
        joined = joined.joined(part)
    assert (joined.ecg, joined.markers, len(joined.runs)) == (whole.ecg, markers, 2)
    assert_same([(9, joined.runs)], (9, channels))


def test_all_of_a_chunk_with_no_ecg_is_its_channels_and_markers():
    channels, markers = [ChannelRun.of("belt", 1, [1, 2])], [Marker(3, 3, "button")]
    chunk = EcgChunk.of(3, 250, [], channels=channels, markers=markers)
    assert chunk.part(0, 0) == chunk


@few
@given(st.sampled_from([250.0, 2048.0, 5000.0]), runs(), shares)
def test_thinning_does_not_depend_on_the_cuts(rate, channels, at):
    samples = Samples(9.0, rate, np.arange(LENGTH_S * rate), channels)
    whole, thinner = Thinner().thin(samples), Thinner()
    parts = [thinner.thin(samples[first:end]) for first, end in cuts(len(samples), at)]
    assert np.concatenate([part.ecg_mv for part in parts]).tolist() == whole.ecg_mv.tolist()
    assert_same([(part.start_s, part.channels) for part in parts], (whole.start_s, whole.channels))
    assert whole.sampling_frequency <= 2048
    assert whole.channels[1].sampling_frequency <= 32


class Held(EcgRecording):
    def __init__(self, *blocks):
        super().__init__("held")
        self._blocks, self.duration_s = blocks, blocks[-1].through_s

    def blocks(self, from_s):
        return iter(self._blocks)


@few
@given(st.sampled_from([250.0, 5000.0]), runs(), shares, st.sampled_from([0.25, 1, 60]))
def test_a_recordings_chunks_do_not_depend_on_how_it_is_read(rate, channels, at, block_s):
    samples = Samples(0.0, rate, np.arange(LENGTH_S * rate), channels)
    blocks = [samples[first:end] for first, end in cuts(len(samples), at) if first < end]
    whole = Thinner().thin(samples)
    chunks = list(Held(*blocks).messages(block_s))
    assert b"".join(chunk.ecg for chunk in chunks) == whole.chunk().ecg
    assert_same([(each.start_s, each.runs) for each in chunks], (whole.start_s, whole.channels))


@pytest.mark.parametrize(("rate", "belt_hz"), [(100, 2048), (2048, 2048), (2048, 25), (250, 5000)])
def test_every_chunk_fits_a_message(rate, belt_hz):
    hertz = {"belt": belt_hz, "spo2": 512, "button": 512}
    channels = tuple(ChannelRun.of(name, hz, np.zeros(200 * hz)) for name, hz in hertz.items())
    chunks = Held(Samples(0.0, rate, np.zeros(200 * rate), channels)).messages(3600)
    assert max(len(msgspec.msgpack.encode(chunk)) for chunk in chunks) < 801_000
