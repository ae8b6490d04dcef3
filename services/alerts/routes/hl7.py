"""Alarms as HL7 v2.6 ORU^R40 (IHE PCD-04) over MLLP, laid out as IHE's SDPi ACM gateway does."""

import asyncio
import re
import ssl
from datetime import UTC, datetime

from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.alarms.rules.conditions import identifier
from emuwatch.config.routes import Hl7
from emuwatch.messages.kinds import Concern, Priority
from emuwatch.messages.stream import Origin

from .route import NotDeliveredError, Site, printable, trusting

_START, _END = b"\x0b", b"\x1c\r"
_ESCAPES = str.maketrans({"\\": "\\E\\", "|": "\\F\\", "^": "\\S\\", "&": "\\T\\", "~": "\\R\\"})
_PROFILE = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_MONITOR = "69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC"
_ECG = "131328^MDC_ECG_ELEC_POTL^MDC"
_HEART_RATE = "147842^MDC_ECG_HEART_RATE^MDC"
_PRIORITIES = {Priority.HIGH: "PH", Priority.MEDIUM: "PM", Priority.LOW: "PL"}
_SOURCES = {
    Concern.HEART: (_HEART_RATE, "SP"),
    Concern.SEIZURE: (_HEART_RATE, "SP"),
    Concern.ADVISORY: (_HEART_RATE, "SA"),
    Concern.SIGNAL: (_ECG, "ST"),
    Concern.SYSTEM: (_MONITOR, "ST"),
}
"""The source of an alarm, and its type: physiological, advisory or technical."""
_TEST = ("TEST^Test page^99EMU", _MONITOR, "SA")


class Hl7Route:
    """Sends a page as one HL7 message, and waits for its ACK."""

    def __init__(self, settings: Hl7, key: str, site: Site) -> None:
        self._settings = settings
        self._site = site
        self._tls = trusting(settings.ca, key) if settings.tls else None

    async def send(self, page: Page, address: str | None) -> None:
        # Middleware may drop a control id that it has seen, even one that it refused.
        control_id = identifier(page.page_id, page.at)
        message = self._message(page, address, control_id)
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
        _check_ack(answer.decode(errors="replace"), control_id)

    def _message(self, page: Page, address: str | None, control_id: str) -> str:
        settings, alarm = self._settings, page.alarm
        real = alarm.origin is Origin.LIVE
        first = page.event in (PageEvent.RAISED, PageEvent.TEST)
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
                    10: "P" if real else "T",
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
                    3: f"{alarm.alarm_id if first else page.page_id}^emuwatch",
                    4: _ALARM,
                    7: _time(page.at),
                    28: _text(address),
                    29: "" if first else f"^{alarm.alarm_id}&emuwatch",
                },
            ),
            _segment("OBX", {1: "1", 3: _MONITOR, 4: "1.0.0.0", 11: "X"}),
        ]
        for facet, (kind, name, value) in enumerate(self._facets(page), 1):
            fields = {1: str(facet + 1), 2: kind, 3: name, 4: f"1.0.0.0.{facet}", 5: value, 11: "R"}
            if facet == 1:
                fields[14] = _time(page.at if page.event.is_update else page.happened_at)
            segments.append(_segment("OBX", fields))
        return "\r".join(segments) + "\r"

    def _facets(self, page: Page) -> list[tuple[str, str, str]]:
        alarm, text = page.alarm, _text(page.text(self._site.zone))
        declared = alarm.kind.declared
        coded = (declared.hl7_event, *_SOURCES[declared.concern])
        event, source, kind = _TEST if page.event is PageEvent.TEST else coded
        state = "active" if alarm.ended_s is None else "latched" if alarm.open else "inactive"
        if page.event.is_update:
            reset = page.event is PageEvent.ACKNOWLEDGED
            phase = "update" if alarm.open else "reset" if reset else "end"
        elif not alarm.open:
            phase, state = "tpoint", "active"  # over already, so no end will follow
        else:
            phase = "start" if page.event is PageEvent.RAISED else "continue"
        acknowledged = alarm.acknowledged_at is not None
        return [
            ("ST", event, text) if kind == "SP" else ("CWE", _ALARM, f"{event}^^^^^^{text}"),
            ("CWE", "68480^MDC_ATTR_ALERT_SOURCE^MDC", source),
            ("ST", "68481^MDC_ATTR_EVENT_PHASE^MDC", phase),
            ("ST", "68482^MDC_ATTR_ALARM_STATE^MDC", state),
            (
                "ST",
                "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC",
                "alert-acknowledged" if acknowledged else "enabled",
            ),
            ("ST", "68484^MDC_ATTR_ALARM_PRIORITY^MDC", _PRIORITIES[alarm.priority]),
            ("ST", "68485^MDC_ATTR_ALERT_TYPE^MDC", kind),
        ]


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
