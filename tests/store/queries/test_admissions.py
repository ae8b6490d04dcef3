import time

import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.queries.admissions import (
    get_admission,
    monitoring,
    note_unconfirmed,
    search_admissions,
    streams_of,
)
from emuwatch.store.queries.patients import Patient, get_patient, set_patient
from tests.support.database import EPOCH, STREAM, at, chunks, store


def admitted(admission, *stays, **fields):
    stays = tuple(Stay(bed, EPOCH + a, b and EPOCH + b) for bed, a, b in stays)
    return Admission(admission=admission, revision=1, stays=stays, **fields)


def test_admissions_are_found_by_patient_bed_and_time(engine, connection):
    set_patient(connection, "old", "Zoë O'Müller", "MRN-100%")
    store(
        engine,
        admitted("old", ("A1", 0, 100), ("B2", 100, 200)),
        admitted("new", ("A1", 300, None)),
        admitted("unadmitted-1", ("C3", 0, None), admitted=False),
        stream=None,
    )

    def found(**wanted):
        return [row.admission for row in search_admissions(connection, **wanted)]

    assert found() == found(bed="A1") == found(patient=" ") == ["new", "old"]
    assert found(patient="o'muller, ZOE") == found(patient="100%") == found(bed="B2") == ["old"]
    assert found(patient="_") == found(patient="' OR true --") == found(patient="zoe x") == []
    assert found(start=at(250)) == found(limit=1) == ["new"]
    assert found(start=at(150), end=at(250)) == found(offset=1) == ["old"]
    with pytest.raises(InputError, match="NUL"):
        found(bed="a\0")
    with pytest.raises(InputError, match="limit"):
        found(limit=-1)


def test_an_identity_can_be_corrected(connection):
    assert get_patient(connection, "first") is None
    set_patient(connection, "first", "Wrong")
    set_patient(connection, "first", " Right ", "7")
    assert get_patient(connection, "first") == Patient("Right", "7")
    with pytest.raises(InputError, match="name is 201 characters"):
        set_patient(connection, "first", "x" * 201)


def test_signal_may_come_first_and_still_says_that_it_is_a_replay(engine, connection):
    store(engine, *chunks(5, 7))
    early = get_admission(connection, "first")
    assert (early.bed, early.from_at, early.last_signal_at) == ("A1", at(5), at(7))
    store(engine, admitted("first", ("A1", 0, 60)), stream=None)
    late = get_admission(connection, "first")
    assert (late.origin, late.from_at, late.until_at) == ("replay", at(0), at(60))
    assert [stream.epoch for stream in streams_of(connection, "first")] == [at(0)]
    assert get_admission(connection, "nobody") is None


def test_a_stay_without_signal_counts_as_missing_hours(engine, connection):
    qualities = [Quality.GOOD] * 900 + [Quality.NOISY, Quality.LEAD_OFF, Quality.UNUSABLE] * 180
    seconds = [Second(n, n, quality) for n, quality in enumerate([*qualities, Quality.MISSING])]
    stay = admitted("first", ("A1", 0, 3600))
    store(engine, Beats(0, seconds), stay, stream=replace(STREAM, origin=Origin.LIVE))
    hours = monitoring(connection, "first")
    assert (hours.monitored_h, hours.unusable_h, hours.missing_h) == (0.3, 0.1, 0.6)
    assert (hours.noisy_h, hours.lead_off_h) == (0.05, 0.05)


@pytest.mark.parametrize(
    "wanted",
    [
        {"patient": "moller aero"},
        {"patient": "MØLLER strauss"},
        {"patient": "lukasz dorde"},
        {"patient": "01019012345"},
        {"patient": "0101.90 123-45"},
        {"bed": "a1"},
    ],
)
def test_a_search_finds_what_was_typed_another_way(engine, connection, wanted):
    set_patient(connection, "one", "Łukasz Đorđe Ærø Møller-Strauß", "010190 123 45")
    set_patient(connection, "two", "Miller", "77")
    store(engine, admitted("one", ("A1", 0, None)), admitted("two", ("A11", 0, None)), stream=None)
    assert [row.admission for row in search_admissions(connection, **wanted)] == ["one"]


def test_the_name_of_an_unconfirmed_admission_stays_only_if_that_was_made(engine, connection):
    def names():
        return {
            name for name in ("made", "refused", "lost", "sure") if get_patient(connection, name)
        }

    set_patient(connection, "sure", "Ada")
    for admission in "made", "refused", "lost":
        set_patient(connection, admission, "Ada")
        note_unconfirmed(connection, admission)
    now = time.time()
    replies = [Reply(name, "kim", "admit", now, name == "made") for name in ("made", "refused")]
    store(engine, admitted("made", ("A1", 0, None)), *replies, stream=None)
    assert names() == {"made", "lost", "sure"}
    store(engine, Reply("later", "kim", "admit", now + 90_000, True), stream=None)
    assert names() == {"made", "sure"}
