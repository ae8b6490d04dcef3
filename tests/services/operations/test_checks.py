"""What `doctor` makes of a ward file, and of what it hears."""

import tomllib

import numpy as np
import pytest

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.channels import ChannelRun
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import WARD_FILE, Heartbeat
from emuwatch.messages.signal import Beat, Beats, EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import BedStatus, Cover, WardStatus
from emuwatch_services.operations.bed_checks import check_beds
from emuwatch_services.operations.cover_checks import check_cover
from emuwatch_services.operations.doctor import check_versions

ROUTE = 'routes.p = {type = "webhook", url = "http://127.0.0.1/"}\n'
RDA = 'beds.1.source = {type = "rda", host = "127.0.0.1", unit = "uV"}'


def ward(text):
    return WardConfig.model_validate(tomllib.loads(text))


def lines(checks):
    return [f"{check.verdict} {check.part}: {check.detail}" for check in checks]


def recipient(name, *hours):
    return f"recipients.{name}.routes = ['p']\n" + (
        f"recipients.{name}.hours = {list(hours)}\n" if hours else ""
    )


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("shadow = true", "warning"),
        ("shadow = true\nbeds.1.shadow = false", "FAILED"),
        ("beds.1.shadow = true", "FAILED"),
    ],
)
def test_only_a_ward_that_is_all_in_shadow_may_have_no_routes(text, verdict):
    assert lines(check_cover(ward(text)))[0].startswith(f"{verdict} pagers: nobody is paged")


def test_shadow_is_said_plainly_and_wants_somebody_from_it():
    text = ROUTE + recipient("nurse") + recipient("it") + "beds.1 = {}\nbeds.2.shadow = true\n"
    on, warning = lines(check_cover(ward(text)))
    assert on == "ok shadow mode: SHADOW is ON: no nurse is paged about bed 2"
    assert warning.startswith("warning IT's pages")
    assert lines(check_cover(ward(text + "escalation.technical = ['it']"))) == [on]


def test_hours_that_nobody_covers_are_named_for_each_order():
    text = ROUTE + recipient("day", "07:00-19:00") + recipient("night", "Mon-Sat 19:00-07:00")
    text += recipient("doctor") + "escalation.order = ['day', 'night']\n"
    text += "beds = {1 = {}, 2 = {}, 3 = {escalation = ['day', 'doctor']}}"
    assert lines(check_cover(ward(text))) == [
        "warning hours of beds 1, 2: nobody of day, night is on duty Sun 19:00 to Mon 07:00"
    ]
    assert lines(check_cover(ward(text.replace("Mon-Sat ", "")))) == []


def test_each_worker_with_another_ward_file_is_named():
    def beat(service, version, **problems):
        return Heartbeat(service=service, worker="w", at=0, ward_file=version, problems=problems)

    sound = [beat("rpeak", "new"), beat("recorder", ""), beat("bridge", "")]
    assert lines(check_versions("new", sound)) == ["ok ward file: every worker holds version new"]
    others = [beat("alerts-standby", "old", **{WARD_FILE: "no secret"}), beat("station", "")]
    assert lines(check_versions("new", sound + others)) == [
        "FAILED ward file of alerts-standby on w: holds version old, not new: no secret",
        "warning ward file of station on w: it names none; set its EMUWATCH_CONFIG, or upgrade it",
    ]


def bed_line(size_mv=1.2, now=104.5, config=RDA, channels=(), epoch=0, **status):
    ecg_mv = np.full(1000, 5.0)
    ecg_mv[125::250] += size_mv
    beats = Beats(104, [Beat(100.5 + second, 104) for second in range(4)])
    chunk = EcgChunk.of(100, 250, ecg_mv, channels=channels)
    heard = [Envelope(each, Stream("1", "a", epoch=epoch)) for each in (chunk, beats)]
    status = {"cover": Cover(order=("kim", "doctor"), assigned="kim")} | status
    beds = [BedStatus(bed="1", admission="a", admitted=True, **status)]
    ward_status = WardStatus(at=now, beds=beds, alarms=[])
    (line,) = lines(check_beds(ward(config), ward_status, heard if size_mv else [], now))
    return line


def test_a_beds_line_has_its_signal_and_who_is_paged():
    assert bed_line() == (
        "ok bed 1: rda source, 250 Hz, unit uV, QRS 1.200 mV, signal 0.5 s old; "
        "pages kim (assigned), then doctor"
    )
    assert bed_line(epoch=-3600, now=104.5 - 3600) == bed_line()
    assert "pages nobody, in SHADOW; it would be kim" in bed_line(shadow=True)


def test_a_beds_line_has_its_channels():
    channels = (ChannelRun.of("spo2", 1, [97, 96, np.nan]), ChannelRun.of("belt", 25, [-1, 2]))
    assert (line := bed_line(channels=channels)).startswith("ok")
    assert "s old, belt at 25 Hz (-1 to 2), oximeter at 1 Hz (96 to 97%); pages" in line


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"config": RDA.replace("}", ', channels.spo2 = "DC1"}')}, "NO oximeter"),
        ({"config": 'beds.1.source = {type="lsl", name="A", channel_streams.belt="B"}'}, "NO belt"),
        ({"size_mv": 1200}, "QRS 1200.000 mV (check the leads, `channel` and `unit`)"),
        ({"size_mv": 0}, "NO SIGNAL"),
        ({"now": 204}, "100.0 s old"),
        ({"cover": None}, "unknown"),
        (
            {"cover": Cover(order=("bo",), assigned="kim", fallback="gone", passed_over="kim")},
            "pages bo; FALLBACK: kim is no longer in the ward file",
        ),
    ],
)
def test_a_bed_that_is_not_as_it_should_be_is_a_warning(changes, words):
    assert (line := bed_line(**changes)).startswith("warning")
    assert words in line
