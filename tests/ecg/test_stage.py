import itertools
import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuwatch import detect_beats
from emuwatch.ecg import kernel
from emuwatch.ecg.filtering import resampling
from emuwatch.ecg.layout import STATE
from emuwatch.ecg.stage import RPeakStage, warm_up
from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.signal import Beat, BeatKind, Beats, EcgChunk, Quality, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.saved_state import SavedStateError, pack
from tests.ecg.signals import (
    PACED,
    WIDE,
    assert_same_beats,
    baseline,
    beats_of,
    chunks,
    heart,
    items_of,
    muscle,
    qualities,
    regular,
    seconds_of,
    times_of,
    waves,
)

BEATS_S = regular(73, 0.6, 29.6)
UNIX_S = 1.8e9 + 0.3337


def troubled(rate):
    """Twenty seconds with noise, missing samples and saturation in them."""
    ecg = heart(BEATS_S, 20, rate)
    ecg[8 * rate : 13 * rate] += baseline(5, rate, noise_mv=0.5)
    ecg[5 * rate : 5 * rate + 2] = ecg[14 * rate : 15 * rate] = np.nan
    ecg[17 * rate : 18 * rate] = 4
    return ecg


@given(
    rate=st.sampled_from([100, 250, 256, 360, 2048]),
    start_s=st.sampled_from([0.0, -7.25, UNIX_S]),
    cuts=st.lists(st.floats(0, 1), max_size=25),
    overlap=st.sampled_from([0, 1, 5, 400]),
    restoring=st.booleans(),
)
def test_chunking_overlap_and_restoring_change_nothing(rate, start_s, cuts, overlap, restoring):
    ecg = troubled(rate)
    belt = np.sin(np.arange(len(ecg)) / rate)
    edges = sorted({0, 1, 2, len(ecg), *(int(cut * len(ecg)) for cut in cuts)})
    stage, items = RPeakStage(), []
    for first, end in itertools.pairwise(edges):
        first = max(0, first - overlap)
        chunk = EcgChunk.of(start_s + first / rate, rate, ecg[first:end], belt[first:end])
        items += [item for sent in stage.process(chunk) for item in sent.items]
        if restoring:
            saved, stage = stage.save(), RPeakStage()
            stage.restore(saved)
    items += items_of([chunk], stage)
    assert items == items_of(chunks(ecg, rate, start_s, belt=belt))


def test_one_sample_at_a_time_gives_the_same_items_as_soon_as_they_are_known():
    ecg, stage, items = troubled(128), RPeakStage(), []
    for chunk in chunks(ecg, 128, size=1):
        for sent in stage.process(chunk):
            assert all(abs(item.known_s - chunk.through_s) < 1.1 / 128 for item in sent.items)
            items += sent.items
    assert items + items_of([chunk], stage) == items_of(chunks(ecg, 128))


def test_the_stage_and_detect_beats_agree():
    ecg = np.tile(troubled(360), 6)
    assert times_of(items_of(chunks(ecg, 360, size=90))).tolist() == detect_beats(ecg, 360).tolist()


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0, 0.001, 0.01, -0.5, -30, 0.3, 3, 5.5, 86_400.0]),
            st.sampled_from([100, 250, 250, 500]),
            st.floats(0, 6),
            st.sampled_from([1, 1, 0, 1e-20, 1e11, 1e30, np.nan]),
        ),
        max_size=12,
    )
)
def test_any_stream_gives_ordered_messages_that_survive_the_wire(pieces):
    stage, sent, now_s = RPeakStage(), [], UNIX_S
    for jump_s, rate, length_s, gain in pieces:
        chunk = EcgChunk.of(now_s + jump_s, rate, gain * heart(BEATS_S, length_s, rate))
        sent += stage.process(chunk)
        now_s = max(now_s, chunk.through_s)
    *last, end = stage.process(StreamEnd(now_s))
    assert end == StreamEnd(now_s, stage="rpeak")
    through_s = known_s = beat_s = second_end_s = -np.inf
    for message in sent + last:
        assert decode(encode(Envelope(message, Stream("1", "a")))).payload == message
        assert message.items
        assert message.through_s > through_s
        through_s = message.through_s
        for item in message.items:
            assert known_s <= item.known_s <= through_s
            known_s = item.known_s
            if isinstance(item, Beat):
                assert max(beat_s, second_end_s) <= item.time_s <= known_s
                assert 0 < item.confidence <= 1
                beat_s = item.time_s
            else:
                assert second_end_s <= item.start_s <= known_s - 0.99
                second_end_s = item.start_s + 1


def test_jitter_of_under_half_a_sample_changes_nothing():
    steady = chunks(troubled(250), size=60)
    shifts_s = np.random.default_rng(0).uniform(-0.49, 0.49, len(steady)) / 250
    jittered = [
        EcgChunk.of(chunk.start_s + shift_s, 250, chunk.ecg_mv)
        for chunk, shift_s in zip(steady[1:], shifts_s, strict=False)
    ]
    assert items_of([steady[0], *jittered]) == items_of(steady)


@pytest.mark.parametrize("drift", [-0.002, 0.002])
def test_a_drifting_clock_is_followed_without_gaps(drift):
    steady = chunks(heart(BEATS_S, 30), size=60)
    items = items_of([EcgChunk.of(c.start_s * (1 + drift), 250, c.ecg_mv) for c in steady])
    assert_same_beats(times_of(items), BEATS_S * (1 + drift), tolerance_s=0.006)
    assert qualities(items, 0, 30) == {Quality.GOOD}


def test_the_sampling_rate_may_change():
    slow, fast = heart(BEATS_S, 30, 200)[: 15 * 200], heart(BEATS_S, 30, 512)[15 * 512 :]
    items = items_of(chunks(slow, 200) + chunks(fast, 512, 15))
    assert_same_beats(times_of(items), BEATS_S)
    assert [second.start_s for second in seconds_of(items)] == list(range(30))


def test_a_short_gap_is_reported_second_by_second_once_it_is_over():
    ecg = heart(BEATS_S, 30)
    items = items_of(chunks(ecg[:2500]) + chunks(ecg[3250:], start_s=13))
    missing = [second for second in seconds_of(items) if second.quality is Quality.MISSING]
    assert [second.start_s for second in missing] == [10, 11, 12]
    assert min(second.known_s for second in missing) >= 13
    assert_same_beats(times_of(items), BEATS_S[(BEATS_S < 10) | (BEATS_S > 13)])


def test_a_gap_of_a_year_is_reported_by_its_first_second():
    ecg, later_s = heart(BEATS_S, 30), 365 * 86_400
    items = items_of(chunks(ecg) + chunks(ecg, start_s=later_s))
    starts_s = [second.start_s for second in seconds_of(items)]
    assert starts_s == [*range(31), *range(later_s, later_s + 30)]
    assert qualities(items, 30, 31) == {Quality.MISSING}
    assert_same_beats(times_of(items), np.concatenate((BEATS_S, later_s + BEATS_S)))


@pytest.mark.parametrize("rate", [100, 250, 2048])
def test_a_clean_beat_is_known_within_600_ms(rate):
    beats = beats_of(items_of(chunks(heart(BEATS_S, 30, rate), rate)))
    assert max(beat.known_s - beat.time_s for beat in beats[2:]) < 0.6


def test_a_beat_in_noise_is_known_within_two_seconds():
    ecg = heart(regular(73, 0.6, 90), 90)
    ecg[2500:] += muscle(80, 0.6)
    delays_s = [beat.known_s - beat.time_s for beat in beats_of(items_of(chunks(ecg)))]
    assert 1 < max(delays_s) < 2


def test_ectopic_and_early_beats_are_found_and_marked():
    normal_s = np.delete(BEATS_S, [15, 25])
    wide_s, early_s = BEATS_S[15] - 0.3, BEATS_S[25] - 0.3
    ecg = heart(np.sort([*normal_s, early_s]), 30) + waves([wide_s], 30, shape=WIDE)
    beats = beats_of(items_of(chunks(ecg)))
    assert len(beats) == len(BEATS_S)
    marked = {i: beat.kind for i, beat in enumerate(beats) if beat.kind is not BeatKind.NORMAL}
    assert marked == {15: BeatKind.ECTOPIC, 25: BeatKind.IRREGULAR}


def test_paced_beats_are_marked_and_spikes_without_capture_are_not_beats():
    ecg = heart(BEATS_S[:20], 30, 500, PACED) + waves(BEATS_S[20:], 30, 500, PACED[:1])
    beats = beats_of(items_of(chunks(ecg, 500)))
    assert_same_beats([beat.time_s for beat in beats], BEATS_S[:20], tolerance_s=0.08)
    assert {beat.kind for beat in beats[2:]} == {BeatKind.PACED}


def test_shapes_keep_their_amplitude_and_the_belt_is_read_at_each_beat():
    breath = np.sin(2 * np.pi * 0.25 * np.arange(30 * 400) / 400)
    ecg = waves(BEATS_S, 30, 400) * (1 + 0.15 * breath) + baseline(30, 400, 0.003) + 2
    beats = beats_of(items_of(chunks(ecg, 400, belt=100 + breath)))
    shapes = np.array([np.frombuffer(beat.shape, "<f4") for beat in beats])
    at_beats = np.sin(2 * np.pi * 0.25 * BEATS_S)
    assert shapes.shape == (len(BEATS_S), 16)
    np.testing.assert_allclose(shapes.max(axis=1), 1.05 * (1 + 0.15 * at_beats), atol=0.08)
    np.testing.assert_allclose([beat.respiration for beat in beats], 100 + at_beats, atol=0.02)


def test_shapes_can_be_left_out_and_no_belt_gives_no_respiration():
    beats = beats_of(items_of(chunks(heart(BEATS_S, 30)), RPeakStage(shapes=False)))
    assert {(beat.shape, beat.respiration) for beat in beats} == {(b"", None)}


def test_other_messages_and_empty_chunks_give_nothing():
    stage = RPeakStage()
    assert stage.process(Beats(1.0, [])) == stage.process(EcgChunk.of(0, 250, [])) == []


def test_saved_state_is_small_and_does_not_grow():
    stage, sizes = RPeakStage(), []
    for chunk in chunks(np.tile(troubled(2048), 3), 2048, size=20 * 2048):
        stage.process(chunk)
        sizes.append(len(stage.save()))
    assert max(sizes) < min(40_000, sizes[0] + 50)


@pytest.mark.parametrize("saved", [b"", b"junk", pack(99, {}), pack(1, {"detector": {"state": 3}})])
def test_damaged_or_foreign_state_is_refused(saved):
    with pytest.raises(SavedStateError):
        RPeakStage().restore(saved)


def test_the_layout_of_saved_state_is_that_of_its_version():
    layout = repr(STATE.descr).encode()
    assert (msgspec.msgpack.decode(RPeakStage().save())[0], zlib.crc32(layout)) == (3, 417276729)


def test_state_with_a_flipped_bit_is_refused():
    saved = bytearray(RPeakStage().save())
    saved[len(saved) // 2] ^= 1
    with pytest.raises(SavedStateError, match="damaged"):
        RPeakStage().restore(bytes(saved))


def test_nothing_is_compiled_after_warming_up():
    warm_up()
    restored = RPeakStage()
    restored.restore(RPeakStage().save())
    items_of(chunks(troubled(250)), restored)
    for rate in (100, 512):
        with_belt = chunks(troubled(rate), rate, size=77, belt=troubled(rate))
        unaligned = EcgChunk(40, rate, memoryview(bytes(4001))[1:])
        overlapping = chunks(troubled(rate), rate, size=3000)
        items_of([*with_belt[:9], *with_belt[:20], *overlapping, unaligned], restored)
        detect_beats(troubled(rate)[::2], rate)
    for compiled in (kernel.advance, resampling._bridge, resampling._interpolate):
        assert len(compiled.signatures) == 1


def test_the_state_of_format_1_is_where_it_was():
    """Its migration only pads it."""
    fields = STATE.descr[: [field[0] for field in STATE.descr].index("marks")]
    assert zlib.crc32(repr([*fields, ("", "|V4")]).encode()) == 1122897728


def test_the_state_of_format_2_is_where_it_was():
    fields = STATE.descr[: [field[0] for field in STATE.descr].index("spike_tick")]
    assert zlib.crc32(repr(fields).encode()) == 4267508835


def test_state_of_format_2_carries_on_and_its_damage_is_still_found():
    first, second = chunks(heart(BEATS_S, 30), size=15 * 250)
    stage, restored = RPeakStage(), RPeakStage()
    stage.process(first)
    saved = msgspec.msgpack.decode(stage.save())[1]
    memory = saved["detector"]["memory"] = saved["detector"]["memory"][:34_360]
    restored.restore(pack(2, {**saved, "checksum": zlib.crc32(memory)}))
    assert items_of([second], restored) == items_of([second], stage)
    with pytest.raises(SavedStateError, match="damaged"):
        restored.restore(pack(2, {**saved, "checksum": zlib.crc32(memory) ^ 1}))
