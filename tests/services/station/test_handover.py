from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.station import eventually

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


def test_a_note_needs_its_words_and_a_known_admission(desk):
    nurse = desk.with_token("nurse")
    assert nurse.post("/api/v1/admissions/first/notes", json={"text": " "}).status_code == 422
    assert nurse.post("/api/v1/admissions/first/notes", json={"text": "\0"}).status_code == 422
    assert nurse.post("/api/v1/admissions/nobody/notes", json={"text": NOTE}).status_code == 404
