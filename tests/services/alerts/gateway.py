"""A two-way WCTP gateway on loopback. libxml2 checks all that it takes and all that it says."""

import io
import itertools

from lxml import etree
from lxml.builder import E

from tests.services.alerts.receivers import HttpReceiver

# The part of WCTP 1.3 that a polling sender and its gateway use.
GRAMMAR = """
<!ENTITY % flag "(true|false) #IMPLIED">
<!ENTITY % parties "(wctp-Originator, wctp-MessageControl, wctp-Recipient)">
<!ENTITY % result "(wctp-Success|wctp-Failure)">
<!ELEMENT wctp-Operation
    (wctp-SubmitRequest|wctp-Confirmation|wctp-PollForMessages|wctp-PollResponse)>
<!ATTLIST wctp-Operation wctpVersion (wctp-dtd-v1r1|wctp-dtd-v1r3) #REQUIRED>

<!ELEMENT wctp-SubmitRequest (wctp-SubmitHeader, wctp-Payload)>
<!ELEMENT wctp-SubmitHeader %parties;>
<!ATTLIST wctp-SubmitHeader submitTimestamp CDATA #IMPLIED>
<!ELEMENT wctp-Originator EMPTY>
<!ATTLIST wctp-Originator senderID CDATA #REQUIRED securityCode CDATA #IMPLIED>
<!ELEMENT wctp-MessageControl EMPTY>
<!ATTLIST wctp-MessageControl messageID CDATA #REQUIRED transactionID CDATA #IMPLIED
    allowResponse %flag; notifyWhenDelivered %flag; notifyWhenRead %flag;
    deliveryPriority (HIGH|NORMAL|LOW) #IMPLIED>
<!ELEMENT wctp-Recipient EMPTY>
<!ATTLIST wctp-Recipient recipientID CDATA #REQUIRED>
<!ELEMENT wctp-Payload (wctp-Alphanumeric|wctp-MCR)>
<!ELEMENT wctp-Alphanumeric (#PCDATA)>
<!ELEMENT wctp-MCR (wctp-MessageText, wctp-Choice+)>
<!ELEMENT wctp-MessageText (#PCDATA)>
<!ELEMENT wctp-Choice (#PCDATA)>

<!ELEMENT wctp-Confirmation %result;>
<!ELEMENT wctp-Success (#PCDATA)>
<!ATTLIST wctp-Success successCode CDATA #REQUIRED successText CDATA #IMPLIED>
<!ELEMENT wctp-Failure (#PCDATA)>
<!ATTLIST wctp-Failure errorCode CDATA #REQUIRED errorText CDATA #IMPLIED>

<!ELEMENT wctp-PollForMessages (wctp-MessageReceived*)>
<!ATTLIST wctp-PollForMessages pollerID CDATA #REQUIRED securityCode CDATA #IMPLIED
    maxMessagesInBatch CDATA #IMPLIED>
<!ELEMENT wctp-MessageReceived %result;>
<!ATTLIST wctp-MessageReceived sequenceNo CDATA #REQUIRED>
<!ELEMENT wctp-PollResponse (wctp-Message+|wctp-NoMessages|wctp-Failure)>
<!ATTLIST wctp-PollResponse minNextPollInterval CDATA #IMPLIED>
<!ELEMENT wctp-NoMessages EMPTY>
<!ELEMENT wctp-Message (wctp-MessageReply|wctp-StatusInfo|wctp-SubmitRequest)>
<!ATTLIST wctp-Message sequenceNo CDATA #REQUIRED>
<!ELEMENT wctp-MessageReply (wctp-ResponseHeader, wctp-Payload)>
<!ELEMENT wctp-StatusInfo (wctp-ResponseHeader, (wctp-Notification|wctp-Failure))>
<!ELEMENT wctp-ResponseHeader %parties;>
<!ATTLIST wctp-ResponseHeader responseToMessageID CDATA #REQUIRED>
<!ELEMENT wctp-Notification EMPTY>
<!ATTLIST wctp-Notification type (QUEUED|DELIVERED|READ) #REQUIRED>
"""


def failure(code, text):
    return E("wctp-Failure", errorCode=str(code), errorText=text)


def parties(pager):
    return [
        E("wctp-Originator", senderID=pager),
        E("wctp-MessageControl", messageID="from-pager"),
        E("wctp-Recipient", recipientID="emuwatch"),
    ]


def text_payload(text):
    return E("wctp-Payload", E("wctp-Alphanumeric", text))


class Gateway(HttpReceiver):
    """Keeps each message for the poller, and sends it again, until its number is confirmed."""

    def __init__(self):
        super().__init__()
        self.pages, self.waiting, self.invalid = [], {}, []
        self.poller, self.poll_hints = "emuwatch", {}
        self._numbers = itertools.count(1)

    def __exit__(self, *error):
        super().__exit__(*error)
        assert self.invalid == []

    def sent_to(self, pager):
        """The ids of the pages that a pager has had."""
        ours = [p for p in self.pages if p.find(".//wctp-Recipient").get("recipientID") == pager]
        return [page.find(".//wctp-MessageControl").get("messageID") for page in ours]

    def reply(self, page_id, text, pager="101"):
        self._about(page_id, "wctp-MessageReply", text_payload(text), pager)

    def notify(self, page_id, status):
        self._about(page_id, "wctp-StatusInfo", E("wctp-Notification", type=status))

    def fail(self, page_id, code, text):
        self._about(page_id, "wctp-StatusInfo", failure(code, text))

    def write_unasked(self, text):
        header = E("wctp-SubmitHeader", *parties("101"))
        self.waiting[str(next(self._numbers))] = E("wctp-SubmitRequest", header, text_payload(text))

    def _about(self, page_id, kind, content, pager="101"):
        header = E("wctp-ResponseHeader", *parties(pager), responseToMessageID=page_id)
        self.waiting[str(next(self._numbers))] = E(kind, header, content)

    def answer_to(self, body):
        (request,) = self._checked(etree.fromstring(body))
        if request.tag == "wctp-SubmitRequest":
            self.pages.append(request)
            said = E("wctp-Confirmation", E("wctp-Success", successCode="200"))
        else:
            said = E("wctp-PollResponse", *self._poll(request), **self.poll_hints)
        return etree.tostring(self._checked(E("wctp-Operation", said, wctpVersion="wctp-dtd-v1r3")))

    def _poll(self, request):
        if request.get("pollerID") != self.poller:
            return [failure(401, "Invalid pollerID")]
        for number in request.xpath("wctp-MessageReceived[wctp-Success]/@sequenceNo"):
            self.waiting.pop(number, None)
        batch = list(self.waiting.items())[: int(request.get("maxMessagesInBatch"))]
        messages = [E("wctp-Message", message, sequenceNo=number) for number, message in batch]
        return messages or [E("wctp-NoMessages")]

    def _checked(self, operation):
        grammar = etree.DTD(io.StringIO(GRAMMAR))
        if not grammar.validate(operation):
            self.invalid.append(str(grammar.error_log))
        return operation
