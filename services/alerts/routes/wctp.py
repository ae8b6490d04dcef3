"""Pages by WCTP, the Wireless Communications Transfer Protocol, and the answers to them."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml.ElementTree import fromstring

from emuwatch.alarms.paging.answers import Answer, Choice
from emuwatch.alarms.paging.pages import Page
from emuwatch.config.routes import Wctp
from emuwatch.messages.ward import Priority

from .endpoint import Endpoint
from .route import NotDeliveredError, Site, asks, printable

_DTDS = {"1.1": "wctp-dtd-v1r1", "1.3": "wctp-dtd-v1r3"}
_PRIORITIES = {Priority.HIGH: "HIGH", Priority.MEDIUM: "NORMAL", Priority.LOW: "LOW"}
_NOTIFICATIONS: dict[str, Literal["queued", "delivered", "read"]] = {
    "QUEUED": "queued",
    "DELIVERED": "delivered",
    "READ": "read",
}
_BATCH = 10
_LONGEST_WAIT_S = 300


class WctpRoute:
    """Submits a page to a WCTP gateway, and polls it for what pagers send back."""

    def __init__(self, settings: Wctp, key: str, site: Site) -> None:
        self.settings = settings
        self.wait_s = settings.poll_s
        """Until the next poll."""
        self._endpoint = Endpoint(settings.url, f"{key}.url", settings.ca)
        self._site = site
        self._code: dict[str, str] = {}
        if settings.security_code is not None:
            self._code["securityCode"] = settings.security_code.read(f"{key}.security_code")
        self._received: list[str] = []
        """The gateway sends a message again until a poll confirms its sequence number."""

    async def send(self, page: Page, address: str | None) -> None:
        """A gateway refuses a page inside an HTTP 200, so only `wctp-Success` counts."""
        root = await self._exchange(self._request(page, address or page.recipient))
        if (failure := root.find(".//{*}wctp-Failure")) is not None:
            raise NotDeliveredError(self._cause(failure))
        if root.find(".//{*}wctp-Success") is None:
            raise NotDeliveredError("the answer confirms nothing")

    async def poll(self, take: Callable[[Answer], bool]) -> None:
        """Hand over each waiting answer. The next poll confirms those that were taken."""
        confirming, self._received, self.wait_s = self._received, [], self.settings.poll_s
        try:
            async with asyncio.timeout(self.settings.timeout_s):
                root = await self._exchange(self._poll_request(confirming))
        except TimeoutError:
            raise NotDeliveredError(f"no answer in {self.settings.timeout_s:g} s") from None
        # A failure inside a message is a page's, not the poll's.
        for path in ("{*}wctp-Failure", "*/{*}wctp-Failure"):
            if (failure := root.find(path)) is not None:
                raise NotDeliveredError(self._cause(failure))
        if (response := root.find("{*}wctp-PollResponse")) is None:
            raise NotDeliveredError("the answer is not a wctp-PollResponse")
        for message in response.iterfind("{*}wctp-Message"):
            if (answer := self._answer(message)) is None or take(answer):
                self._received.append(message.get("sequenceNo", ""))
        if set(self._received) - set(confirming):
            self.wait_s = 0  # more may be waiting
        if (least := response.get("minNextPollInterval", "").strip()).isdecimal():
            self.wait_s = max(self.wait_s, min(float(least), _LONGEST_WAIT_S))

    async def _exchange(self, request: Element) -> Element:
        dtd = _DTDS[self.settings.version]
        operation = Element("wctp-Operation", wctpVersion=dtd)
        operation.append(request)
        document = (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<!DOCTYPE wctp-Operation SYSTEM "http://dtd.wctp.org/{dtd}.dtd">\n'
            f"{tostring(operation, encoding='unicode')}"
        )
        headers = {"Content-Type": "text/xml; charset=utf-8"}
        answer = await self._endpoint.request("POST", document.encode(), headers, read=True)
        try:
            return fromstring(answer.lstrip())
        except (ParseError, ValueError, LookupError):
            raise NotDeliveredError("the answer is not WCTP") from None

    def _request(self, page: Page, address: str) -> Element:
        settings, two_way = self.settings, self.settings.replies and asks(page)
        request = Element("wctp-SubmitRequest")
        timestamp = f"{datetime.fromtimestamp(page.at, UTC):%Y-%m-%dT%H:%M:%S}"
        header = SubElement(request, "wctp-SubmitHeader", submitTimestamp=timestamp)
        SubElement(header, "wctp-Originator", {"senderID": settings.sender, **self._code})
        control = SubElement(
            header,
            "wctp-MessageControl",
            messageID=page.page_id,
            transactionID=page.alarm.alarm_id,
            allowResponse="false",
            deliveryPriority="LOW" if page.event.is_update else _PRIORITIES[page.alarm.priority],
        )
        SubElement(header, "wctp-Recipient", recipientID=address)
        text = printable(page.text(self._site.zone))
        if len(text) > settings.max_characters:
            text = text[: settings.max_characters - 3] + "..."
        payload = SubElement(request, "wctp-Payload")
        if not two_way:
            SubElement(payload, "wctp-Alphanumeric").text = text
            return request
        for wanted in ("allowResponse", "notifyWhenDelivered", "notifyWhenRead"):
            control.set(wanted, "true")
        question = SubElement(payload, "wctp-MCR")
        SubElement(question, "wctp-MessageText").text = text
        for choice in Choice:
            SubElement(question, "wctp-Choice").text = choice.value
        return request

    def _poll_request(self, confirming: list[str]) -> Element:
        poller = {"pollerID": self.settings.poller or self.settings.sender, **self._code}
        request = Element("wctp-PollForMessages", poller, maxMessagesInBatch=str(_BATCH))
        for number in confirming:
            received = SubElement(request, "wctp-MessageReceived", sequenceNo=number)
            SubElement(received, "wctp-Success", successCode="200", successText="OK")
        return request

    def _answer(self, message: Element) -> Answer | None:
        """None for what is about no page, such as a message that somebody wrote to the sender."""
        if (header := message.find("*/{*}wctp-ResponseHeader")) is None:
            return None
        page_id = header.get("responseToMessageID", "").strip()
        if (payload := message.find("{*}wctp-MessageReply/{*}wctp-Payload")) is not None:
            originator = header.find("{*}wctp-Originator")
            pager = "" if originator is None else originator.get("senderID", "")
            return Answer(page_id, "replied", _line("".join(payload.itertext())), _line(pager))
        if (failure := message.find("{*}wctp-StatusInfo/{*}wctp-Failure")) is not None:
            return Answer(page_id, "failed", self._cause(failure))
        for notification in message.iterfind("{*}wctp-StatusInfo/{*}wctp-Notification"):
            if status := _NOTIFICATIONS.get(notification.get("type", "").upper()):
                return Answer(page_id, status)
        return None

    def _cause(self, failure: Element) -> str:
        said = f"{failure.get('errorCode', '')} {failure.get('errorText', '')}"
        if code := self._code.get("securityCode"):
            said = said.replace(code, "***")
        return f"WCTP failure {_line(said)}"


def _line(text: str) -> str:
    return " ".join(printable(text).split())[:120]
