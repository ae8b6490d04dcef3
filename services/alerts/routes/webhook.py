"""Pages as JSON, signed as the Standard Webhooks specification describes."""

import base64
import hmac
from typing import Any

import msgspec

from emuwatch.alarms.paging.pages import Page
from emuwatch.config.routes import Webhook
from emuwatch.errors import InputError
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm

from .endpoint import Endpoint
from .route import Site

VERSION = 1
STANDARD_PREFIX = "whsec_"
_ALARM_FIELDS = (
    *("alarm_id", "bed", "kind", "priority", "origin"),
    *("raised_s", "ended_s", "open", "count", "grave"),
    *("drill", "shadow", "next_recipient", "nobody_coming", "readings"),
)


class WebhookRoute:
    """Posts a page as JSON, signed if the route has a secret."""

    def __init__(self, settings: Webhook, key: str, site: Site) -> None:
        self._endpoint = Endpoint(settings.url, f"{key}.url", settings.ca)
        self._site = site
        self._key = None
        if settings.secret is not None:
            self._key = _signing_key(settings.secret.read(f"{key}.secret"), key)

    async def send(self, page: Page, address: str | None) -> None:
        timestamp, page = str(int(page.at)), page.as_posted or page
        body = msgspec.json.encode(self._document(page, address))
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": page.page_id,
            "Webhook-Id": page.page_id,
            "Webhook-Timestamp": timestamp,
        }
        if self._key is not None:
            digest = hmac.digest(
                self._key, f"{page.page_id}.{timestamp}.".encode() + body, "sha256"
            )
            headers["Webhook-Signature"] = f"v1,{base64.b64encode(digest).decode()}"
        await self._endpoint.request("POST", body, headers)

    def _document(self, page: Page, address: str | None) -> dict[str, Any]:
        alarm = page.alarm
        return {
            "version": VERSION,
            "page_id": page.page_id,
            "event": page.event,
            "ward": self._site.name,
            "recipient": page.recipient,
            "address": address,
            **self._brief(page, alarm),
            "text": page.text(self._site.zone),
            "reason": alarm.reason,
            "admitted": page.admitted,
            "postictal": page.postictal,
            "late": alarm.late,
            "happened_at": page.happened_at,
            "age_s": round(page.age_s, 3),
            "acknowledged_by": alarm.acknowledged_by,
            "others": [self._brief(page, other) for other in page.others],
        }

    def _brief(self, page: Page, alarm: Alarm) -> dict[str, Any]:
        fields = {name: getattr(alarm, name) for name in _ALARM_FIELDS}
        if alarm.origin is Origin.LIVE:
            fields["raised_s"] += alarm.epoch
            fields["ended_s"] = None if alarm.ended_s is None else alarm.epoch + alarm.ended_s
        return {**fields, "link": self._site.link(page, alarm)}


def _signing_key(secret: str, key: str) -> bytes:
    """A secret without the prefix is its own bytes, which no Standard Webhooks library expects."""
    if not secret.startswith(STANDARD_PREFIX):
        return secret.encode(errors="surrogateescape")
    encoded = secret.removeprefix(STANDARD_PREFIX).rstrip().rstrip("=")
    try:
        if decoded := base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True):
            return decoded
    except ValueError:
        pass
    raise InputError(f"{key}.secret: what follows {STANDARD_PREFIX} is not base64")
