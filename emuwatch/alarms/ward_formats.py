"""Bringing the ward's saved state up from the formats of earlier releases."""

import math
from typing import Any

from emuwatch.alarms.paging import policy
from emuwatch.messages.kinds import AlarmKind
from emuwatch.saved_state import Migration


def _from_format_1(state: Any) -> Any:
    """Its admissions take their limits from the ward file once more, and keep them from then on."""
    state["bed_streams"], state["commands"] = state["feeds"], state["orders"]
    state["watchdogs"]["conditions"] = state["watchdogs"]["troubles"]
    paging = state["paging"]
    board = paging["board"]
    paging["alarm_list"] = {"alarms": board["entries"], "watchdog_alarms": board["troubles"]}
    paging["dispatch"]["pending_pages"] = paging["dispatch"]["errands"]
    paging["spacing"] = {"summaries": paging["summaries"], "late_at": paging["late_at"]}
    for listed in board["entries"].values():
        alarm = listed["alarm"]
        alarm["last_due"] = int(listed["wanted"])
        if (acknowledged_at := alarm["acknowledged_at"]) is not None:
            alarm["first_acknowledged_at"] = acknowledged_at
            alarm["first_acknowledged_by"] = alarm["acknowledged_by"]
            remind_s = policy.row_of(AlarmKind(alarm["kind"])).remind_s
            listed["next_page_at"] = acknowledged_at + remind_s
    patients = state["census"]["patients"]
    admitted_at = {
        (stay["bed"], stay["from_at"]): admission
        for admission, patient in patients.items()
        for stay in patient["admission"]["stays"]
        if patient["named"]
    }
    for patient in patients.values():
        patient["heartbeat_at"] = state.get("ticked_at", -math.inf)
        if not patient["admission"]["admitted"]:
            last = patient["admission"]["stays"][-1]
            patient["successor"] = admitted_at.get((last["bed"], last["until_at"]))
    return state


VERSION = 2
MIGRATIONS: dict[int, Migration] = {1: _from_format_1}
