"""The page that a link in a pager's message opens. The link's signature stands in for a sign-in.

Opening it changes nothing, since chat programs fetch links. It needs no database and no script.
"""

import asyncio
import base64
import logging
import time
from functools import partial
from hashlib import sha256
from http import HTTPStatus
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.answers import Choice, Question
from emuwatch.alarms.paging.links import PATH, TEST_TITLE, Links, heading
from emuwatch.errors import InputError
from emuwatch.messages.commands import AnyCommand, Reply
from emuwatch.messages.ward import Alarm, Priority, WardStatus
from emuwatch.store.access.audit import AuditEntry

from ..live.ward_state import WardState
from .callers import address_of, station_of

log = logging.getLogger(__name__)
router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[1] / "templates"
_TEMPLATE = Environment(loader=FileSystemLoader(_FOLDER), autoescape=True).get_template(
    "answer.html"
)
_STYLE = (_FOLDER / "answer.css").read_text(encoding="utf-8")
_POLICY = (
    "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
    f"style-src 'sha256-{base64.b64encode(sha256(_STYLE.encode()).digest()).decode()}'"
)
"""The style is inline, so that a proxy need let only this one path through to phones."""
_ELSEWHERE = "Answer the newest page, or acknowledge at the nurse station."
_REPLACED = "This alarm has paged again since this page."
_DONE = {Choice.ACKNOWLEDGE: "Acknowledged", Choice.CANNOT_ATTEND: "You are not attending"}
_NEWS_S = 2.0

_pressing: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
"""By command id, since a worker can wait for only one reply to each."""


@router.get(PATH + "/{token}")
async def open_link(token: str, request: Request) -> HTMLResponse:
    """Which alarm the link is for, and the two buttons."""
    if not isinstance(question := _read(token, request), Question):
        return question
    station = station_of(request)
    silent = station.ward_state.silent(time.time())
    status = None if silent else await _status_since(station.ward_state, question)
    station.trail.add_once(_entry(request, question, "view_link"))
    alarm = station.ward_state.last_heard_of(question.alarm_id)
    page, paged = partial(_page, alarm=alarm), f"Paged to {question.recipient}."
    if silent:
        advice = "The station has lost touch with the ward. Go to the bed, or call the ward."
        return page("Cannot be answered now", advice, HTTPStatus.SERVICE_UNAVAILABLE)
    if status is None or (status.alarms_left_out and alarm not in status.alarms):
        return page("Answer this page", paged, choices=Choice)
    if alarm is None or alarm not in status.alarms:
        return page("This alarm is closed", "It has ended, or somebody has dealt with it.")
    if alarm.acknowledged_at is not None:
        return page(heading(alarm), f"Already acknowledged by {alarm.acknowledged_by}.")
    if question.revision < alarm.answerable_from:
        return page(heading(alarm), _REPLACED, advice=_ELSEWHERE)
    if question.revision <= alarm.declined.get(question.recipient, -1):
        return page(heading(alarm), "You have said that you cannot attend.", advice=_ELSEWHERE)
    after = _after_declining(alarm, question.recipient)
    return page(heading(alarm), paged, waiting=True, choices=Choice, after_declining=after)


@router.post(PATH + "/{token}")
async def press_link(token: str, request: Request, choice: str = "") -> HTMLResponse:
    """A link is one command id, and the ward carries each out once, whichever worker sends it.

    A second press of the same button is told what the first was.
    """
    if not isinstance(question := _read(token, request), Question):
        return question
    if (chosen := Choice.__members__.get(choice.upper())) is None:
        return _page("Not done", "Open the link, and press a button.", HTTPStatus.BAD_REQUEST)
    station, command_id = station_of(request), identifier("link", token)
    page = partial(_page, alarm=station.ward_state.last_heard_of(question.alarm_id))
    async with _pressing.setdefault(command_id, asyncio.Lock()):
        command = question.command(chosen, command_id, _user(question), time.time())
        try:
            reply = await station.command_sender.ask(command)
        except HTTPException as error:
            _audit(request, question, command, error.detail)
            advice = f"{error.detail} Go to the bed, or call the ward."
            return page("Not confirmed", advice, error.status_code, choices=[chosen])
    first = reply.issued_at == command.issued_at
    alarm = station.ward_state.last_heard_of(question.alarm_id)
    advice = ""
    if not reply.accepted:
        title, why = "Not done", reply.detail[:1].upper() + reply.detail[1:].rstrip(".") + "."
    elif reply.action != command.__struct_config__.tag:
        title, why = "This link has been used", f"The first press did this: {reply.detail}"
        advice = _ELSEWHERE if chosen is Choice.ACKNOWLEDGE else ""
    elif not first and chosen is Choice.ACKNOWLEDGE and _waits_afresh(alarm, question):
        title, why, advice = "Not done", _REPLACED, _ELSEWHERE
    else:
        outcome = reply.detail if first else f"Pressed again. {reply.detail}"
        _audit(request, question, command, outcome, reply)
        return page(_DONE[chosen], reply.detail, done=chosen is Choice.ACKNOWLEDGE)
    _audit(request, question, command, f"{title}. {why}", reply)
    return page(title, why, HTTPStatus.CONFLICT, advice=advice)


def _waits_afresh(alarm: Alarm | None, question: Question) -> bool:
    """An old press must not pass for an answer to a reminder."""
    return alarm is not None and question.revision < alarm.answerable_from


def _after_declining(alarm: Alarm, recipient: str) -> str:
    if alarm.nobody_coming:
        return "Then call the ward."
    if alarm.next_recipient is not None:
        if alarm.paged_to[-1:] in ((), (recipient,)):
            return f"{alarm.next_recipient} is paged at once."
        return f"Unless somebody after you is being asked, {alarm.next_recipient} is paged at once."
    if alarm.priority is Priority.HIGH:
        return "If nobody else is being asked, everyone is paged again."
    return "Nobody further is paged now."


def _read(token: str, request: Request) -> Question | HTMLResponse:
    """What a link asks, or else the page that says why there is nothing to press."""
    station = station_of(request)
    settings = station.config.escalation.link
    try:
        link = None if settings is None else Links(settings).read(token)
    except InputError as error:  # the ward's screens must not depend on this secret
        log.error("links cannot be checked: %s", error)
        why = "The station cannot read its link secret. Acknowledge at the station, and tell IT."
        return _page("Links do not work", why, HTTPStatus.SERVICE_UNAVAILABLE)
    if link is None:
        station.trail.add_once(_entry(request, None, "refused", outcome="invalid link"))
        why = "It may have been cut short."
        return _page("This link is not valid", why, HTTPStatus.FORBIDDEN, advice=_ELSEWHERE)
    if time.time() >= link.expires_at:
        station.trail.add_once(_entry(request, link.question, "refused", outcome="expired link"))
        alarm = station.ward_state.last_heard_of(link.question and link.question.alarm_id)
        return _page("This link has expired", _ELSEWHERE, HTTPStatus.GONE, alarm=alarm)
    return link.question or _page(TEST_TITLE, "This one came with a test page.", done=True)


async def _status_since(ward_state: WardState, question: Question) -> WardStatus | None:
    """A page can outrun the news of its alarm. A revision is the ward's clock, in milliseconds."""
    until = time.monotonic() + _NEWS_S
    while (status := ward_state.status) is None or status.at * 1000 < question.revision:
        if time.monotonic() > until:
            return None
        await asyncio.sleep(0.05)
    return status


def _user(question: Question) -> str:
    return f"{question.recipient} (link)"


def _audit(
    request: Request,
    question: Question,
    command: AnyCommand,
    outcome: str,
    reply: Reply | None = None,
) -> None:
    action, about = str(command.__struct_config__.tag), {"command_id": command.command_id}
    entry = _entry(request, question, action, reply, outcome=outcome, **about)
    station_of(request).trail.add(entry)


def _entry(
    request: Request,
    question: Question | None,
    action: str,
    reply: Reply | None = None,
    **detail: str,
) -> AuditEntry:
    user = "unknown (link)" if question is None else _user(question)
    about = {} if question is None else {"alarm_id": question.alarm_id}
    detail = {**detail, **about, "via": "link"}
    alarm = station_of(request).ward_state.last_heard_of(about.get("alarm_id"))
    source = reply if reply is not None and reply.bed is not None else alarm
    admission, bed = (source.admission, source.bed) if source else (None, None)
    return AuditEntry(user, action, admission, bed, address_of(request), detail)


def _page(title: str, text: str, status: int = HTTPStatus.OK, **more: Any) -> HTMLResponse:
    html = _TEMPLATE.render(title=title, text=text, refused=status >= 400, style=_STYLE, **more)
    return HTMLResponse(html, status, {"Content-Security-Policy": _POLICY})
