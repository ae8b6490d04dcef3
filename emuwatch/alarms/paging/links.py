"""The signed link with which one recipient answers for one alarm."""

import base64
import hmac

import msgspec
from msgspec import Struct

from emuwatch.alarms.paging.answers import Question
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.routes import LinkSettings
from emuwatch.errors import InputError
from emuwatch.messages.ward import Alarm

PATH = "/answer"
TEST_TITLE = "Links work"
_VERSION = 1
_SHORTEST_SECRET = 32
_SIGNATURE_BYTES = 16


class AnswerLink(Struct, frozen=True, array_like=True):
    """All that a link holds. Anyone can decode it, so it names no bed, kind or patient."""

    version: int
    expires_at: int
    question: Question | None
    """None in a test page's link, which only shows that links work."""


class Links:
    """Makes links and reads them back. It needs only the secret, so any worker can do either."""

    def __init__(self, settings: LinkSettings) -> None:
        key = "escalation.link.secret"
        if len(secret := settings.secret.read(key)) < _SHORTEST_SECRET:
            raise InputError(
                f"{key}: needs {_SHORTEST_SECRET} characters or more; "
                "make one with `openssl rand -hex 32`"
            )
        self._key = secret.encode(errors="surrogateescape")
        self._settings = settings

    def url(self, page: Page, alarm: Alarm) -> str:
        if page.event is PageEvent.TEST:
            return self.test_url(page.at)
        return self._url(page.at, Question(page.recipient, alarm.alarm_id, alarm.revision))

    def test_url(self, now: float) -> str:
        return self._url(now, None)

    def read(self, token: str) -> AnswerLink | None:
        """None unless it is, letter for letter, one that was made with this secret."""
        try:
            body = base64.b32decode(token.upper() + "=" * (-len(token) % 8))[:-_SIGNATURE_BYTES]
        except ValueError:
            return None
        if not hmac.compare_digest(self._token(body).encode(), token.encode()):
            return None
        return msgspec.msgpack.decode(body, type=AnswerLink)

    def _url(self, now: float, question: Question | None) -> str:
        link = AnswerLink(_VERSION, int(now + self._settings.expires_s), question)
        return f"{self._settings.station}{PATH}/{self._token(msgspec.msgpack.encode(link))}"

    def _token(self, body: bytes) -> str:
        """Letters and digits only: chat programs take `_` for emphasis, and drop a last `-`."""
        signature = hmac.digest(self._key, b"emuwatch link %d\0" % _VERSION + body, "sha256")
        return base64.b32encode(body + signature[:_SIGNATURE_BYTES]).decode().rstrip("=").lower()


def heading(alarm: Alarm) -> str:
    """Which alarm a link is for. The page that carried it said as much."""
    return alarm.kind.declared.title + ("" if alarm.bed is None else f", bed {alarm.bed}")
