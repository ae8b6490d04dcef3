from emuwatch.messages.channels import Sensor
from emuwatch.messages.commands import Pause, RemoveSensor, Reply, SetLimits, Standby
from emuwatch.review.report.admission import admission_report
from emuwatch.store.migrate import upgrade
from emuwatch.store.queries.changes import changes_of, limits_in_words, overrides_of
from tests.alarms.shift import Shift
from tests.support.admissions import admit
from tests.support.database import EPOCH, store


def test_a_change_says_what_was_done_without_the_wards_advice(engine, connection):
    shift = Shift()
    shift.admit("7")
    own = {"bradycardia": {"below_bpm": 35.0}, "lead_off": {"page": False}}
    shift.run(1).ask(SetLimits, bed="7", limits=own)
    shift.run(1).ask(Pause, bed="7", duration_s=90, reason="Dr. Ng (EEG). seizure.page=false")
    shift.run(1).ask(Standby, bed="7", duration_s=600)
    store(engine, *shift.all(Reply))
    assert [change.detail for change in changes_of(connection, "stay-0")] == [
        "Admitted to bed 7 with the adult limits.",
        "Bed 7 has the adult limits, but bradycardia below 35 bpm, lead off not paged.",
        "Paused bed 7 for 1.5 min (Dr. Ng (EEG). seizure.page=false).",
        "Bed 7 is in standby for 10 min, and is NOT watched.",
    ]


def test_a_removed_sensor_is_told_without_its_warnings_even_from_schema_0008(
    database, engine, connection
):
    shift = Shift()
    beside = shift.admit("7").beside
    beside.belt = beside.probe = Sensor.GOOD
    for channel in ("belt", "spo2"):
        assert shift.run(70).ask(RemoveSensor, bed="7", channel=channel).warnings
    store(engine, *shift.all(Reply))
    changes = changes_of(connection, "stay-0")
    assert [change.detail for change in changes[1:]] == [
        "The belt at bed 7 was taken off. Breathing rate is NOT watched until it works again.",
        "The oximeter at bed 7 was taken off. Saturation is NOT watched until it works again.",
    ]
    connection.exec_driver_sql("ALTER TABLE replies DROP channel")
    connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0008'")
    upgrade(database)
    assert changes_of(connection, "stay-0") == changes


def reply(action, detail="Never read.", at_s=0, **fields):
    return Reply(
        f"{action}{at_s}", "kim", action, EPOCH + at_s, True, detail, "7", "first", **fields
    )


def test_each_change_is_put_into_words_from_its_fields(engine, connection):
    own = {"tachycardia": {"above_bpm": 150}, "asystole": {"after_s": 4.5}}
    store(
        engine,
        reply("admit", preset="child", own_limits=own, warnings=("Look out.",)),
        reply("pause", at_s=1, duration_s=90, reason="Ann (wash). WARNING: wet"),
        reply("pause", at_s=2, duration_s=0),
        reply("standby", at_s=3, duration_s=0, changed=False),
        reply("override_limit", at_s=4, detector="mspc", statistic="q", limit=2.5),
        reply("recalibrate", at_s=5, detector="csi"),
        reply("remove_sensor", at_s=6, channel="spo2", warnings=("Look.",)),
    )
    changes = changes_of(connection, "first")
    assert [change.detail for change in changes] == [
        "Admitted to bed 7 with the child limits, "
        "but tachycardia above 150 bpm, asystole after 4.5 s.",
        "Paused bed 7 for 1.5 min (Ann (wash). WARNING: wet).",
        "Bed 7 pages again.",
        "Bed 7: mspc holds residual Q to 2.5.",
        "Bed 7: csi learns afresh.",
        "The oximeter at bed 7 was taken off. Saturation is NOT watched until it works again.",
    ]
    assert limits_in_words("child", changes[:2]) == (
        "child, changed: tachycardia above 150 bpm, asystole after 4.5 s"
    )
    assert changes_of(connection, "first", reasons=False)[1].detail == "Paused bed 7 for 1.5 min."


def test_an_earlier_releases_reply_is_shown_as_it_is_unless_it_may_name_someone(engine, connection):
    admit(engine)
    limits = "Admitted to bed 7 with the adult limits, but bradycardia below 35 bpm."
    pause = "Paused bed 7 for 5 min (washing Ann). Held back: seizure."
    store(engine, reply("admit", limits), reply("pause", pause, 1))
    changes = changes_of(connection, "first")
    assert [change.detail for change in changes] == [limits, pause]
    assert limits_in_words("adult", changes) == f"adult ({limits})"
    assert pause in admission_report(connection, "first")
    nameless = admission_report(connection, "first", identify=False)
    assert "A pause of bed 7 was begun or ended." in nameless
    assert "Ann" not in nameless


def test_a_change_can_be_told_without_its_reason_and_the_latest_override_stands(engine, connection):
    def reply(number, action, **fields):
        return Reply(str(number), "kim", action, EPOCH + number, True, "", "A1", "one", **fields)

    asked = [("surge_bpm", 20.0), ("plateau_percent", 40.0), ("surge_bpm", None)]
    overrides = [
        reply(number, "override_limit", detector="ictal", statistic=statistic, limit=limit)
        for number, (statistic, limit) in enumerate(asked, 1)
    ]
    store(engine, reply(0, "pause", duration_s=60, reason="Ada washes"), *overrides, stream=None)
    assert changes_of(connection, "one")[0].without_reason == "Paused bed A1 for 1 min."
    assert overrides_of(connection, "one", "ictal") == {"surge_bpm": None, "plateau_percent": 40}
