"""The night whose pages 0.2.0 left, and those pages as fields that can be compared."""

import re
import socketserver

from lxml import etree

from emuwatch.messages.commands import Admit
from tests.services.alerts.receivers import Middleware
from tests.services.alerts.wired import WiredShift

WCTP = 'type = "wctp", url = "{url}", replies = true, updates = true, sender = "emu-example"'
HL7 = (
    'type = "hl7", host = "127.0.0.1", port = {port}, '
    'receiving_application = "ALARMS", receiving_facility = "Example & Co"'
)
_WARD = """
timezone = "Europe/Oslo"
watchdogs.services = []
routes.r = {{{route}, timeout_s = 20}}
recipients.nurse = {{routes = ["r"], addresses.r = "101"}}
recipients.charge = {{routes = ["r"], addresses.r = "102"}}
"""


def ward(route):
    return WiredShift(_WARD.format(route=route))


def arrest(shift):
    """Until the nurse has been paged about an asystole."""
    shift.stream("4")
    assert shift.ask(Admit, bed="4", admission="example-stay").accepted
    shift.run(30).beds["4"].bpm = 0
    return shift.run(6)


def night(shift):
    """That escalates, is acknowledged, reminds and ends. Then the signal stops for a while."""
    arrest(shift).run(64).acknowledge("asystole")
    shift.run(125).beds["4"].bpm = 70
    shift.run(20).acknowledge("asystole")
    shift.run(130).beds["4"].sending = False
    shift.run(45).beds["4"].sending = True
    return shift.run(30)


def wctp_fields(bodies):
    """Each document's type, and the attributes and text of its elements by path."""
    trees = [etree.fromstring(body.encode()).getroottree() for body in _comparable(bodies)]
    return [
        {"doctype": tree.docinfo.doctype}
        | {tree.getpath(each): {"text": each.text, **each.attrib} for each in tree.iter()}
        for tree in trees
    ]


def hl7_fields(bodies):
    """Each message's segments, with every part that is not empty by position, as HL7 reads it."""
    return [
        [_by_position(segment, "|^&") for segment in body.split("\r")]
        for body in _comparable(bodies)
    ]


def _by_position(text, separators):
    if not separators:
        return text
    parts = enumerate(text.split(separators[0]))
    return {number: _by_position(part, separators[1:]) for number, part in parts if part}


def _comparable(bodies):
    """Ids are opaque, so each becomes its number in order. Of the prose, the title is kept."""
    numbers = {}
    for body in bodies:
        body = re.sub(r"(?<= bed 4\.)[^|<]*", "", body)
        yield re.sub(
            r"\b[0-9a-f]{16}\b", lambda m: numbers.setdefault(m[0], f"#{len(numbers)}"), body
        )


class Acknowledging(Middleware):
    """Keeps each message as it came, and answers `ack` with the message's control id put in."""

    def __init__(self, ack):
        super().__init__()
        self.RequestHandlerClass, self.ack = _Handler, ack


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        block = b""
        while not block.endswith(b"\x1c\r") and (more := self.rfile.read1()):
            block += more
        self.server.messages.append(message := block.decode())
        ack = self.server.ack.format(control_id=message.split("|")[9])
        self.wfile.write(f"\x0b{ack}\x1c\r".encode())
