"""Bringing the ward's saved state up from the formats of earlier releases."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from emuwatch.alarms.paging import policy
from emuwatch.alarms.patients.kept_limits import LATER_KINDS
from emuwatch.alarms.stage import AlarmStage
from emuwatch.config.limits import ADULT
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.detectors import STAFF
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.stream import UNADMITTED, Stream
from emuwatch.saved_state import Migration, SavedStateError

VERSION = 3
_CHILD_OF_FORMAT_1 = {"bradycardia": {"below_bpm": 50}, "tachycardia": {"above_bpm": 180}}


def migrations(config: WardConfig) -> dict[int, Migration]:
    return {1: partial(_from_format_1, config), 2: partial(_from_format_2, config)}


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
    return limits.model_dump(mode="json", exclude=LATER_KINDS)


def _from_format_2(config: WardConfig, state: Any) -> Any:
    """Format 2 had a record for each admission, and a second stage for a backlog."""
    census, paging, watchdogs = state["census"], state["paging"], state["watchdogs"]
    records, alarms = census["patients"], paging["alarm_list"]["alarms"]
    owners = {admission: _owner_in_format_2(records, admission) for admission in records}
    census["patients"] = {owner: _patient(owner, records, owners) for owner in owners.values()}
    for patient in census["patients"].values():
        patient["alive_s"] = watchdogs["clock_s"]
    census["stamps"] = {"changes": census["changes"], "left_at": census["left_at"]}
    census["vacated_at"] = {
        bed: changes[-1][0]
        for bed, changes in census["changes"].items()
        if changes[-1][1].startswith(UNADMITTED)
    }
    paging["alarms"], state["streams"] = alarms, _streams(state, census["patients"], alarms)
    for listed in alarms.values():
        listed["patient"] = owners.get(listed["alarm"]["admission"])
        if listed.get("since_at", -math.inf) == -math.inf:  # it was raised under format 1
            listed["since_at"] = listed["happened_at"]
        order = config.order_for(listed["alarm"]["bed"])
        listed["alarm"]["paged_to"] = paged_to = order[: listed["pages"]]
        listed["alarm"]["next_recipient"] = next(iter(order[listed["pages"] :]), None)
        listed["awaited"] = paged_to[-1:]
        if STAFF in listed["alarm"]["detectors"]:
            listed["source"] = None
    for key, alarm_id in paging["alarm_list"]["watchdog_alarms"].items():
        if listed := alarms.get(alarm_id):
            listed["source"] = _report_key(key, listed["alarm"])
    for patient in census["patients"].values():
        if mark := patient.get("mark"):
            own = [alarms[alarm_id] for alarm_id in mark["alarm_ids"] if alarm_id in alarms]
            mark["id"], mark["admission"] = patient["id"], mark["admission"] or patient["id"]
            mark["kinds"] = [listed["alarm"]["kind"] for listed in own]
            for listed in own:
                listed["source"] = f"mark {mark['id']} {listed['alarm']['kind']}"
    watchdogs["conditions"] = {
        _report_key(key, report): (since_s, report | {"patient": owners.get(report["admission"])})
        for key, (since_s, report) in watchdogs["conditions"].items()
    }
    for name, service in watchdogs["services"].items():
        for worker, heard in service["workers"].items():
            heard["heartbeat"] = heard | {
                "type": "heartbeat",
                "service": name,
                "worker": worker,
                "at": 0,
            }
    return state


def _owner_in_format_2(records: Any, admission: str) -> str:
    while not _is_present(record := records[admission]) and record.get("successor") in records:
        admission = record["successor"]
    return admission


def _is_present(record: Any) -> bool:
    return record["admission"]["stays"][-1]["until_at"] is None


def _patient(owner: str, records: Any, owners: dict[str, str]) -> Any:
    record, earlier = records[owner], [each for each, to in owners.items() if to == owner != each]
    since_at = record["admission"]["stays"][-1]["from_at"]
    was_admitted = any(records[each]["admission"]["admitted"] for each in earlier)
    return record | {
        "id": owner,
        "earlier": earlier,
        "discharged": was_admitted and not record["admission"]["admitted"],
        "dismissed": not _is_present(record),
        "connected_at": since_at if record["has_had_beats"] else None,
    }


def _streams(state: Any, patients: Any, alarms: Any) -> Any:
    """Its stage becomes the preview's. Each alarm is left to the stage that was following it."""
    streams = {}
    for (admission, bed, epoch), old in state["bed_streams"].items():
        key = shown = (admission, bed, epoch, False)
        backlog, streams[key] = old.get("backlog"), old | {"backlog": None}
        if backlog:
            shown, moved_s = (admission, bed, epoch, True), backlog.get("waiting_from_s") or 0.0
            streams[shown] = streams[key]
            backlog.setdefault("previewed_s", -math.inf)
            backlog |= {"until_s": backlog["passed_until_s"], "moved_s": moved_s}
            streams[key] = old | {"saved": backlog["stage"]}
        patient = patients.get(admission)
        if old["saved"] is None or old.get("left"):
            streams[key]["saved"] = None
            continue
        if patient and (patient["admission"]["stays"][-1]["bed"], patient["epoch"]) == (bed, epoch):
            stage = AlarmStage(Stream(bed, admission), ADULT.changed(patient.get("limits") or {}))
            with suppress(SavedStateError):
                stage.restore(old["saved"])
            patient["stream"] = shown
            patient["watch_left_s"] = max(patient["watch_left_s"], stage.postictal_left_s)
        for alarm_id, listed in alarms.items():
            theirs = (listed["alarm"]["admission"], listed["alarm"]["epoch"]) == (admission, epoch)
            carried = listed.get("ends_with") or (patient and alarm_id in patient["carried"])
            if theirs and listed["alarm"]["bed"] == bed and not carried:
                listed["source"] = key if backlog and alarm_id in backlog["own"] else shown
    lost_s = (each.get("backlog_lost_s", -math.inf) for each in streams.values())
    return {"streams": streams, "backlog_lost_s": max(lost_s, default=-math.inf)}


def _report_key(key: str, about: Any) -> str:
    return f"{key} {about['bed']}" if key.startswith(("no data", "no findings", "fault")) else key
