"""What happens to the demo's patients."""

from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.pipeline import run_pipeline
from emuwatch_services.demo.beds import simulated_beds


def test_the_first_patient_convulses_and_stops_breathing_and_nothing_else_pages():
    source = simulated_beds(1.0, finite=True)["sim-1"]
    _, apnoea = events = [SimulatedEvent(**event) for event in source["events"]]
    patient = SimulatedPatient(
        source["seed"], duration_s=source["duration_s"], events=events, oximeter=True
    )
    said = run_pipeline(patient.messages(), Stream("sim-1", "demo"), ["ictal"])
    raised_s = {each.kind: each.raised_s for each in said if isinstance(each, Alarm) and each.paged}
    assert list(raised_s) == ["seizure", "apnoea", "desaturation"]
    assert raised_s["apnoea"] - apnoea.at_s <= 26
