import logging
import struct

import numpy as np
import pytest

from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources import senders
from tests.services.ingest.sources.senders import rda_block, rda_message, rda_start, rda_transient

CHANNELS = senders.montage(np.arange(1000), np.zeros(1000))
FIRST = 2**32 - 2


def numbered(number, dtype="<f4", markers=()):
    return rda_block(FIRST + number, CHANNELS[number * 50 :][:50], dtype, markers)


def started(rate, labels=senders.LABELS):
    return b"".join([rda_start(rate, labels), *rda_transient(FIRST, rate, 50)])


@pytest.mark.parametrize("dtype", ["<f4", "<i2"])
def test_block_numbers_show_repeats_and_losses_however_tcp_cuts_them(follow, dtype):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    blocks = [numbered(number, dtype) for number in (0, 1, 1, 2, 5, 6)]
    stream = b"".join([rda_message(10_000), started(250), *blocks, rda_message(3)])
    sender.serve(stream[at : at + 17] for at in range(0, len(stream), 17))
    wait_for(lambda: len(got.samples_uv()) == 250)
    assert got.samples_uv() == [*range(150), *range(250, 350)]
    assert (got.gaps_s(), got.faults) == ([0.4], [])


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([b"HTTP/1.1 400 Bad Request\r\n\r\n"], "not BrainVision RDA"),
        ([senders.RDA_GUID + struct.pack("<II", 2**31, 4)], "the limit is 16 MiB"),
        ([rda_start(50)], "50 Hz"),
        ([rda_start(250, ["Fp1", "Fp2"])], "with `channel` from 'Fp1', 'Fp2'"),
        ([rda_message(1, struct.pack("<Id", 5000, 4000))], "5000 channels"),
        ([rda_message(1, b"\0")], "shorter than its type needs"),
        ([rda_start(250), rda_message(4, struct.pack("<III", 1, 99, 0))], "claims 99 samples"),
    ],
)
def test_what_cannot_be_read_is_reported_as_the_beds_fault(follow, messages, cause):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    sender.serve([b"".join(messages)])
    assert cause in wait_for(lambda: got.faults)[0]


@pytest.mark.parametrize(("rate", "size", "left_out"), [(250, 5, 500), (100, 50, 700)])
def test_two_seconds_or_fourteen_blocks_are_left_out_after_a_start(follow, rate, size, left_out):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    blocks = [rda_block(at // size, CHANNELS[at : at + size]) for at in range(0, 1000, size)]
    sender.serve([rda_start(rate), *blocks, rda_message(3)])
    wait_for(lambda: 999 in got.samples_uv())
    assert (got.samples_uv(), got.faults) == (list(range(left_out, 1000)), [])


@pytest.mark.parametrize("marked", [False, True])
def test_the_transient_after_a_reset_is_a_gap(follow, marked):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    blocks = [numbered(number) for number in range(18)]
    if marked:
        blocks[2] = numbered(2, markers=[(0, "DC Correction", "")])
    else:
        blocks.insert(2, rda_message(5, struct.pack("<i", 1)))
    sender.serve([started(100), *blocks, rda_message(3)])
    wait_for(lambda: 899 in got.samples_uv())
    assert got.samples_uv() == [*range(100), *range(800, 900)]
    assert (len(got.gaps_s()), got.faults) == (1, [])


def test_a_marker_has_its_samples_time_and_no_text_or_eeg_goes_any_further(follow, caplog):
    caplog.set_level(logging.DEBUG)
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    notes = [(3, "Comment", "Ms Quixotica eats"), (5, "Comment", "@SeizureDetected Quixotica")]
    marked = numbered(1, markers=notes)
    sender.serve([started(250), numbered(0), marked, marked, numbered(2), rda_message(3)])
    wait_for(lambda: 149 in got.samples_uv())
    (marker,) = got.markers()
    start_s = next(chunk.start_s for chunk in got.chunks if chunk.ecg)
    assert (marker.kind, marker.time_s - start_s) == ("eeg_seizure", pytest.approx(0.22, abs=1e-3))
    assert {run.name for chunk in got.chunks for run in chunk.runs} == {"belt"}
    assert "Quixotica" not in caplog.text + repr(got.chunks)


@pytest.mark.parametrize(("markers", "kinds"), [(True, ["button"]), (False, [])])
def test_a_press_is_heard_while_the_amplifier_settles(follow, markers, kinds):
    sender = senders.RdaSender(None)
    got = follow(**sender.source, markers=markers)
    press = numbered(0, markers=[(0, "Response", "patient  event")])
    sender.serve([rda_start(250), press, started(250), numbered(0), rda_message(3)])
    wait_for(got.samples_uv)
    assert [marker.kind for marker in got.markers()] == kinds


def test_a_marker_that_overruns_its_block_is_named_and_the_ecg_goes_on(follow):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    broken = rda_message(4, numbered(0, markers=[(0, "Comment", "Patient Event")])[24:-5])
    sender.serve([started(250), broken, numbered(1), rda_message(3)])
    wait_for(lambda: got.samples_uv() == list(range(100)))
    assert "a press may have been missed" in got.problems["the markers of bed a"].text


def test_the_ward_file_chooses_a_dc_input_and_scales_it_and_hears_of_one_that_is_missing(follow):
    sender = senders.RdaSender(None)
    oximeter = {"label": "DC1", "input": [0, 1000], "means": [0, 100]}
    got = follow(**sender.source, channels={"spo2": oximeter, "belt": False, "button": "DC2"})
    channels = CHANNELS[:250].copy()
    channels[:, 0] = 960
    start = started(250, ["DC1", *senders.LABELS[1:]])
    sender.serve([start, rda_block(FIRST, channels), rda_message(3)])
    wait_for(lambda: 249 in got.samples_uv())
    runs = [run for chunk in got.chunks for run in chunk.runs]
    assert {(run.name, run.sampling_frequency) for run in runs} == {("spo2", 31.25)}
    assert np.concatenate([run.values for run in runs]).tolist() == [96] * 31
    assert "no channel 'DC2'" in got.problems["the event button of bed a"].text
