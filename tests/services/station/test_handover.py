import pytest

from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.station import eventually

pytestmark = pytest.mark.live

NOTE = "<b>Zoë</b> slept; her mother rang"


def test_a_note_reaches_the_handover_and_neither_kafka_nor_the_audit(desk):
    nurse, path = desk.with_token("nurse"), "/api/v1/admissions/first/notes"

    def handed_over():
        beds = nurse.get("/api/v1/handover").json()["beds"]
        (first,) = (bed for bed in beds if bed["admission"] == "first")
        return [(note["kind"], note["text"]) for note in first["notes"]]

    with Observer(desk.ward.settings, also=[Topic.FINDINGS]) as observer:
        note = nurse.post(path, json={"text": NOTE}).json()
        nurse.post(path, json={"kind": "rescue_medication"}).raise_for_status()
        assert handed_over()[-2:] == [("note", NOTE), ("rescue_medication", "")]
        assert "slept" not in repr(eventually(lambda: list(observer.poll())))
    nurse.delete(f"/api/v1/notes/{note['note_id']}").raise_for_status()
    assert ("note", NOTE) not in handed_over()
    eventually(lambda: desk.audit(admission="first", action="withdraw_note"))
    assert desk.audit(action="view_handover")
    assert desk.audit(admission="first", action="add_note")
    assert "slept" not in repr(desk.audit(admission="first"))


def test_medication_is_timed_within_the_stay_kept_once_and_audited_without_words(desk, at):
    nurse, path = desk.with_token("nurse"), "/api/v1/admissions/first/notes"
    dose = {"kind": "rescue_medication", "drug": "Zoë's own", "dose": 5, "unit": "mg"}
    for time, cause in [(at(-600), "before"), (at(600), "after"), (None, "after")]:
        refused = nurse.post(path, json=dose | {"time": time})
        assert refused.status_code == 422
        assert f"is {cause} the admission" in refused.text
        assert "Europe/Oslo" in refused.text
    first, again = (nurse.post(path, json=dose | {"time": at(50)}).json() for _ in range(2))
    assert again == first | {"repeated": True}
    assert [note["other_drug"] for note in nurse.get(path).json() if note["dose"]] == ["Zoë's own"]
    nurse.delete(f"/api/v1/notes/{first['note_id']}").raise_for_status()

    def logged():
        entries = desk.audit(admission="first")
        return [each for each in entries if each.detail.get("note_id") == first["note_id"]]

    eventually(lambda: "withdraw_note" in {each.action for each in logged()})
    assert sorted(each.action for each in logged()) == ["add_note", "withdraw_note"]
    assert "Zoë" not in repr(logged())
