"""Bringing the ward's saved state up from the formats of earlier releases."""

import math
from functools import partial
from typing import Any

from pydantic import ValidationError

from emuwatch.alarms.paging import policy
from emuwatch.config.limits import ADULT
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.kinds import AlarmKind
from emuwatch.saved_state import Migration

VERSION = 2
_CHILD_OF_FORMAT_1 = {"bradycardia": {"below_bpm": 50}, "tachycardia": {"above_bpm": 180}}


def migrations(config: WardConfig) -> dict[int, Migration]:
    return {1: partial(_from_format_1, config)}


def _from_format_1(config: WardConfig, state: Any) -> Any:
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
        if patient["admission"]["admitted"]:
            patient["limits"] = _limits_in_format_1(config, patient)
        else:
            last = patient["admission"]["stays"][-1]
            patient["successor"] = admitted_at.get((last["bed"], last["until_at"]))
    return state


def _limits_in_format_1(config: WardConfig, patient: Any) -> dict[str, Any] | None:
    """Format 1 kept only a preset's name, so these are what that release made of the ward file."""
    preset = patient["admission"]["preset"]
    if preset not in ("adult", "child", *config.presets):
        return None
    table = config.presets.get(preset, {})
    if "starts_from" in table:  # the file has been rewritten for a later release
        return None
    limits = ADULT.changed(_CHILD_OF_FORMAT_1) if preset == "child" else ADULT
    try:
        for changes in (config.limits, table, patient["own_limits"]):
            limits = limits.changed(changes)
    except ValidationError:
        return None
    return limits.model_dump(mode="json")
