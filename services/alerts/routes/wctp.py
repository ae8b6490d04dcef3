"""Pages by WCTP 1.3, the Wireless Communications Transfer Protocol."""

from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml.ElementTree import fromstring

from emuwatch.alarms.paging.pages import Page
from emuwatch.config.routes import Wctp
from emuwatch.messages.ward import Priority

from .endpoint import Endpoint
from .route import NotDeliveredError, Site, printable

_PROLOGUE = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<!DOCTYPE wctp-Operation SYSTEM "http://dtd.wctp.org/wctp-dtd-v1r3.dtd">\n'
)
_PRIORITIES = {Priority.HIGH: "HIGH", Priority.MEDIUM: "NORMAL", Priority.LOW: "LOW"}


class WctpRoute:
    """Submits a page to a WCTP gateway."""

    def __init__(self, settings: Wctp, key: str, site: Site) -> None:
        self._endpoint = Endpoint(settings.url, f"{key}.url", settings.ca)
        self._site = site
        self._max_characters = settings.max_characters
        self._originator = {"senderID": settings.sender}
        if settings.security_code is not None:
            self._originator["securityCode"] = settings.security_code.read(f"{key}.security_code")

    async def send(self, page: Page, address: str | None) -> None:
        headers = {"Content-Type": "text/xml; charset=utf-8"}
        request = self._request(page, address or page.recipient)
        self._check(await self._endpoint.request("POST", request, headers, read=True))

    def _request(self, page: Page, address: str) -> bytes:
        operation = Element("wctp-Operation", wctpVersion="wctp-dtd-v1r3")
        request = SubElement(operation, "wctp-SubmitRequest")
        timestamp = f"{datetime.fromtimestamp(page.at, UTC):%Y-%m-%dT%H:%M:%S}"
        header = SubElement(request, "wctp-SubmitHeader", submitTimestamp=timestamp)
        SubElement(header, "wctp-Originator", self._originator)
        SubElement(
            header,
            "wctp-MessageControl",
            messageID=page.page_id,
            transactionID=page.alarm.alarm_id,
            allowResponse="false",
            deliveryPriority="LOW" if page.event.is_update else _PRIORITIES[page.alarm.priority],
        )
        SubElement(header, "wctp-Recipient", recipientID=address)
        text = printable(page.text(self._site.zone))
        if len(text) > self._max_characters:
            text = text[: self._max_characters - 3] + "..."
        SubElement(SubElement(request, "wctp-Payload"), "wctp-Alphanumeric").text = text
        return (_PROLOGUE + tostring(operation, encoding="unicode")).encode()

    def _check(self, answer: bytes) -> None:
        """A gateway refuses a page inside an HTTP 200, so only `wctp-Success` counts."""
        try:
            root = fromstring(answer.lstrip())
        except (ParseError, ValueError, LookupError):
            raise NotDeliveredError("the answer is not WCTP") from None
        if (failure := root.find(".//{*}wctp-Failure")) is not None:
            said = f"{failure.get('errorCode', '')} {failure.get('errorText', '')}"
            if code := self._originator.get("securityCode"):
                said = said.replace(code, "***")
            raise NotDeliveredError(f"WCTP failure {printable(said).strip()[:120]}")
        if root.find(".//{*}wctp-Success") is None:
            raise NotDeliveredError("the answer confirms nothing")
