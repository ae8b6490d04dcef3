import pytest

from emuwatch.cli.main import main
from emuwatch.messages.ward import BedStatus, Cover, WardStatus
from tests.support.database import alarm


@pytest.fixture
def printed(monkeypatch, capsys):
    def run(command, **fields):
        status = WardStatus(**{"at": 0, "beds": [], "alarms": []} | fields)
        monkeypatch.setattr("emuwatch.cli.entry_points.operation", lambda _: lambda *_: status)
        with pytest.raises(SystemExit, match="0"):
            main([command])
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize("command", ["status", "assign"])
def test_a_bed_says_who_is_paged_and_who_is_passed_over(printed, command):
    cover = Cover(order=("bo", "doctor"), assigned="kim", fallback="off_duty", passed_over="kim")
    beds = [BedStatus(bed="1", admission=None, admitted=False, cover=cover)]
    assert "bo, then doctor; FALLBACK: kim is off duty" in printed(command, beds=beds)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"paged_to": ("kim", "bo")}, "paged kim, bo"),
        ({"shadow": True, "delivered_at": None}, "SHADOW, no nurse paged"),
        ({"drill": True}, "1 DRILL"),
        ({"nobody_coming": True, "declined": {"kim": 1}}, "NOBODY IS COMING: kim cannot attend"),
    ],
)
def test_an_alarm_says_what_became_of_its_page(printed, fields, words):
    shown = alarm("a", **{"bed": "1", "paged": True, "delivered_at": 1} | fields)
    assert words in printed("status", alarms=[shown])
