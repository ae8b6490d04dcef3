from datetime import date, datetime, time

import pytest

from emuwatch.config.ward_file import load_ward
from emuwatch.errors import InputError

RECIPIENT = (
    'routes.r = {type = "webhook", url = "http://127.0.0.1/"}\nrecipients.a.routes = ["r"]\n'
)


def load(tmp_path, text):
    (path := tmp_path / "ward.toml").write_text(f"version = 1\n{RECIPIENT}{text}")
    return load_ward(path)


@pytest.mark.parametrize(
    ("hours", "on", "off"),
    [
        ('"07:00-19:00"', ["Mon 07:00", "Sun 18:59"], ["Mon 06:59", "Mon 19:00"]),
        ('"Fri 19:00 \u2013 7:00"', ["Fri 23:59", "Sat 06:59"], ["Fri 06:00", "Sat 19:00"]),
        ('"sat-mon, Wed 00:00-24:00"', ["Sun 00:00", "Mon 23:59", "Wed 12:00"], ["Tue 00:00"]),
        ('["Sun 22:00-00:00", "Tue 01:00-02:00"]', ["Sun 23:59", "Tue 01:30"], ["Mon 00:00"]),
    ],
)
def test_hours_cover_what_they_say(tmp_path, hours, on, off):
    def is_on_duty(when):
        day = 1 + ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].index(when[:3])
        clock = datetime.combine(date(2027, 3, day), time.fromisoformat(when[4:]))
        return any(span.covers(clock) for span in spans)

    spans = load(tmp_path, f"recipients.a.hours = {hours}").recipients["a"].hours
    assert [when for when in on + off if is_on_duty(when)] == on


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('recipients.a.hours = "7am-7pm"', "recipients.a.hours: '7am-7pm' is not like"),
        ('recipients.a.hours = ["07:00-07:00"]', "ends as it begins"),
        ("recipients.a.hours = []", "leave it out"),
        ('shifts = {day = "7", night = "19:00"}', "shifts.day: should be a time of day"),
        ('shifts = {day = "07:00", early = "07:00"}', "a start of its own"),
        ('shadow = "true"', "shadow: should be true or false, with no quotes"),
        ('escalation.notices = "technical"', "name who gets them"),
        ('escalation.rules = [{order = ["b"]}]', "escalation.rules.1.order: no recipient"),
        ('escalation.rules = [{kinds = ["leadoff"], order = ["a"]}]', "should be 'asystole'"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
