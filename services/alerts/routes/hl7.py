"""Alarms as HL7 v2.6 ORU^R40 (IHE PCD-04) over MLLP, laid out as IHE's SDPi ACM gateway does."""

import asyncio
import re
import ssl
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime

from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.routes import Hl7
from emuwatch.messages.channels import ChannelName
from emuwatch.messages.kinds import AlarmKind, Concern, Priority
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm

from .route import NotDeliveredError, Site, printable, trusting

_START, _END = b"\x0b", b"\x1c\r"
_ESCAPES = str.maketrans({"\\": "\\E\\", "|": "\\F\\", "^": "\\S\\", "&": "\\T\\", "~": "\\R\\"})
_PROFILE = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_MONITOR = "69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC"
_ECG = "131328^MDC_ECG_ELEC_POTL^MDC"
_HEART_RATE = "147842^MDC_ECG_HEART_RATE^MDC"
_BEATS_A_MINUTE = "264864^MDC_DIM_BEAT_PER_MIN^MDC"
_BREATHING_RATE = "151562^MDC_RESP_RATE^MDC"
_SATURATION = "150456^MDC_PULS_OXIM_SAT_O2^MDC"
_PRIORITIES = {Priority.HIGH: "PH", Priority.MEDIUM: "PM", Priority.LOW: "PL"}
_SOURCES = {
    Concern.HEART: (_HEART_RATE, "SP"),
    Concern.SEIZURE: (_HEART_RATE, "SP"),
    Concern.ADVISORY: (_HEART_RATE, "SA"),
    Concern.SIGNAL: (_ECG, "ST"),
    Concern.SYSTEM: (_MONITOR, "ST"),
    Concern.SENSOR: (_MONITOR, "ST"),
    Concern.MARKER: ("EEG_SYSTEM^EEG system^99EMU", "SP"),
    AlarmKind.APNOEA: (_BREATHING_RATE, "SP"),
    AlarmKind.DESATURATION: (_SATURATION, "SP"),
}
"""The source of an alarm, and its type: physiological, advisory or technical."""
_CHANNELS = {
    _BREATHING_RATE: (ChannelName.BELT, "264928^MDC_DIM_RESP_PER_MIN^MDC"),
    _SATURATION: (ChannelName.SPO2, "262688^MDC_DIM_PERCENT^MDC"),
}
"""The channel that gives a source its value, and the unit of that."""
_TEST = ("TEST^Test page^99EMU", _MONITOR, "SA")
_MOST_UNFINISHED = 1000
_EQUIPMENT = uuid.UUID("6f1d0c52-8a57-4c1e-9b0e-3d2a7c54e9b1")
"""The namespace of each ward's id as a device."""


class Hl7Route:
    """Sends one HL7 message for each alarm of a page, and waits for each one's ACK."""

    def __init__(self, settings: Hl7, key: str, site: Site) -> None:
        self._settings = settings
        self._site = site
        self._equipment = uuid.uuid5(_EQUIPMENT, f"{settings.facility}\0{site.name}")
        self._tls = trusting(settings.ca, key) if settings.tls else None
        self._unfinished: dict[str, dict[str, int]] = {}
        """By page, the revision of each alarm that was taken, so that a retry sends the rest."""

    async def send(self, page: Page, address: str | None) -> None:
        taken, refusal = self._unfinished.setdefault(page.page_id, {}), None
        while len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        for part in _parts(page, page.known | taken.keys()):
            if taken.get(part.alarm.alarm_id) == part.alarm.revision:
                continue
            for step in _from_its_start(part):
                # Middleware may drop a control id that it has seen, even one that it refused.
                control_id = identifier(step.page_id, step.at)
                answer = await self._exchange(self._message(step, address, control_id))
                try:
                    _check_ack(answer, control_id)
                except NotDeliveredError as error:  # one refused alert must not hold back others
                    refusal = refusal or error
                    break
                taken[step.alarm.alarm_id] = step.alarm.revision
        if refusal is not None:
            raise refusal
        self._unfinished.pop(page.page_id, None)

    async def _exchange(self, message: str) -> str:
        try:
            reader, writer = await asyncio.open_connection(
                self._settings.host, self._settings.port, ssl=self._tls
            )
        except ssl.SSLCertVerificationError:
            raise NotDeliveredError("the server's certificate is not trusted") from None
        except OSError:
            raise NotDeliveredError("cannot connect") from None
        try:
            writer.write(_START + message.encode() + _END)
            answer = await reader.readuntil(_END)
        except (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            raise NotDeliveredError("the exchange broke off before the ACK") from None
        finally:
            writer.close()
        return answer.decode(errors="replace")

    def _message(self, page: Page, address: str | None, control_id: str) -> str:
        settings, alarm = self._settings, page.alarm
        real = alarm.origin is Origin.LIVE
        first, alert_id, equipment = _is_first(page), _alert_id(alarm), self._equipment
        every_obx = {11: "R", 18: f"{equipment}^^{equipment}^UUID"}
        segments = [
            _segment(
                "MSH",
                {
                    1: "^~\\&",  # MSH counts its own separator, so its fields come one early
                    2: "emuwatch",
                    3: _text(settings.facility),
                    4: _text(settings.receiving_application),
                    5: _text(settings.receiving_facility),
                    6: _time(page.at),
                    8: "ORU^R40^ORU_R40",
                    9: control_id,
                    10: "P" if real else "D",
                    11: "2.6",
                    14: "AL",
                    15: "NE",
                    17: "UNICODE UTF-8",
                    20: _PROFILE,
                },
            ),
            _segment("PID", {3: f"{_text(alarm.admission or 'none')}^^^emuwatch^VN", 5: "^^^^^^U"}),
            _segment("PV1", {2: "I", 3: f"{_text(self._site.name)}^^{_text(alarm.bed)}"}),
            _segment(
                "OBR",
                {
                    1: "1",
                    2: "emuwatch",
                    3: f"{alert_id if first else page.page_id}^emuwatch^{equipment}^UUID",
                    4: _ALARM,
                    7: _time(page.at),
                    28: _text(address),
                    29: "" if first else f"^{alert_id}&emuwatch&{equipment}&UUID",
                },
            ),
            _segment("OBX", every_obx | {1: "1", 3: _MONITOR, 4: "1.0.0.0", 11: "X"}),
        ]
        for number, facet in enumerate(self._facets(page), 1):
            place = every_obx | {1: str(number + 1), 4: f"1.0.0.0.{number}"}
            segments.append(_segment("OBX", place | facet))
        for number, observation in enumerate(_observations(alarm), 1):
            place = every_obx | {1: str(len(segments) - 3), 4: f"1.0.0.{number}"}
            segments.append(_segment("OBX", place | observation | {14: _time(page.happened_at)}))
        return "\r".join(segments) + "\r"

    def _facets(self, page: Page) -> list[dict[int, str]]:
        """The seven OBX segments that describe an alert, by field."""
        alarm, text = page.alarm, _text(page.text(self._site.zone))
        coded = (alarm.kind.declared.hl7_event, *_source_of(alarm))
        event, source, kind = _TEST if page.event is PageEvent.TEST else coded
        if kind == "SP" and (whence := _measurement(source, alarm)):
            what = {2: "ST", 3: event, 5: text}
        else:
            what = {2: "CWE", 3: _ALARM, 5: f"{event}^^^^^^{text}"}
            whence = {2: "CWE", 3: "68480^MDC_ATTR_ALERT_SOURCE^MDC", 5: source}
        phase, state = _phase_and_state(page)
        acknowledged = alarm.acknowledged_at is not None
        is_advisory = kind == "SA" and page.event is not PageEvent.TEST
        priority = "PN" if is_advisory else _PRIORITIES[alarm.priority]
        attributes = {
            "68481^MDC_ATTR_EVENT_PHASE^MDC": phase,
            "68482^MDC_ATTR_ALARM_STATE^MDC": state,
            "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC": (
                "alert-acknowledged" if acknowledged else "enabled"
            ),
            "68484^MDC_ATTR_ALARM_PRIORITY^MDC": priority,
            "68485^MDC_ATTR_ALERT_TYPE^MDC": kind,
        }
        return [
            what | {14: _time(page.happened_at if _is_first(page) else page.at)},
            whence,
            *({2: "ST", 3: name, 5: value} for name, value in attributes.items()),
        ]


def _parts(page: Page, known: frozenset[str]) -> Iterator[Page]:
    """A page for each alarm, the most urgent first."""
    page_alone, alarm = replace(page, others=(), known=known), page.alarm
    if page.event.is_update and alarm.reopenings and alarm.alarm_id not in known:
        # This update was still waiting when the alarm opened again, so it closes the alert before.
        before = replace(alarm, reopenings=alarm.reopenings - 1, open=False, ended_s=alarm.raised_s)
        page_alone = replace(page_alone, alarm=before)
    yield page_alone
    for alarm in page.others:
        same_patient = alarm.admission == page.alarm.admission
        yield replace(
            page_alone,
            page_id=identifier(page.page_id, alarm.alarm_id),
            alarm=alarm,
            happened_at=min(page.at, alarm.epoch + alarm.raised_s),
            reminder=False,
            admitted=page.admitted or not same_patient,
            postictal=page.postictal and same_patient,
        )


def _from_its_start(page: Page) -> list[Page]:
    """Every alert opens with a `start`, so an alarm that has closed already takes two messages."""
    alarm = page.alarm
    if alarm.open or not _is_first(page):
        return [page]
    begun = replace(alarm, open=True, revision=-1)
    start = replace(page, page_id=identifier(page.page_id, "start"), alarm=begun)
    return [start, replace(page, known=page.known | {alarm.alarm_id})]


def _alert_id(alarm: Alarm) -> str:
    """An alert that has ended cannot start again, so an alarm that reopens is a new one."""
    return f"{alarm.alarm_id}-{alarm.reopenings}" if alarm.reopenings else alarm.alarm_id


def _is_first(page: Page) -> bool:
    """Updates go only to those who have had the alarm."""
    return not page.event.is_update and page.alarm.alarm_id not in page.known


def _phase_and_state(page: Page) -> tuple[str, str]:
    alarm = page.alarm
    state = "active" if alarm.ended_s is None else "latched" if alarm.open else "inactive"
    if _is_first(page):
        return "start", state
    if not alarm.open:
        return "reset" if page.event is PageEvent.ACKNOWLEDGED else "end", state
    again = page.event in (PageEvent.ESCALATED, PageEvent.REPEATED)
    return "continue" if again and alarm.first_acknowledged_at is None else "update", state


def _source_of(alarm: Alarm) -> tuple[str, str]:
    return _SOURCES.get(alarm.kind) or _SOURCES[alarm.kind.declared.concern]


def _observations(alarm: Alarm) -> list[dict[int, str]]:
    """The readings that were known when it was raised, but for the one that is its source."""
    return [
        _measurement(source, alarm)
        for source, (channel, _) in _CHANNELS.items()
        if channel in alarm.readings and source != _source_of(alarm)[0]
    ]


def _measurement(source: str, alarm: Alarm) -> dict[int, str]:
    """Nothing for a source that is no number. A value that is not known is left empty."""
    if source == _HEART_RATE:
        value, unit = alarm.heart_rate_bpm, _BEATS_A_MINUTE
    elif source in _CHANNELS:
        channel, unit = _CHANNELS[source]
        value = alarm.readings.get(channel)
    else:
        return {}
    return {2: "NM", 3: source, 5: "" if value is None else f"{value:.0f}", 6: unit}


def _segment(name: str, fields: dict[int, str]) -> str:
    values = (fields.get(number, "") for number in range(1, max(fields) + 1))
    return "|".join([name, *values]).rstrip("|")


def _text(text: str | None) -> str:
    return printable(text or "").translate(_ESCAPES)


def _time(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y%m%d%H%M%S}+0000"


def _check_ack(answer: str, control_id: str) -> None:
    header, *segments = re.split("[\r\n]+", answer.strip("\x0b\x1c\r\n"))
    if not header.startswith("MSH") or len(header) < 4:
        raise NotDeliveredError("the answer is not HL7")
    rows = [segment.split(header[3]) for segment in segments]
    fields = next((row for row in rows if row[0] == "MSA" and len(row) >= 3), None)
    if fields is None:
        raise NotDeliveredError("the answer has no MSA segment")
    if fields[1] not in ("AA", "CA"):
        errors = [value for row in rows if row[0] == "ERR" for value in row[3:4] + row[8:9]]
        said = " ".join(filter(None, [fields[1], *fields[3:4], *errors]))
        raise NotDeliveredError(f"negative ACK {printable(said)[:120]}")
    if fields[2] != control_id:
        raise NotDeliveredError("the ACK is for another message")
