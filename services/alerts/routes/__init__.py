"""The ways to reach a pager. A new one is a module here, its settings, and a line in `_KINDS`."""

from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

from emuwatch.alarms.paging.links import Links
from emuwatch.config.ward_file import WardConfig

from .chat import AppriseRoute
from .hl7 import Hl7Route
from .route import Route, Site
from .wctp import WctpRoute
from .webhook import WebhookRoute

_KINDS: dict[str, Callable[[Any, str, Site], Route]] = {
    "webhook": WebhookRoute,
    "apprise": AppriseRoute,
    "wctp": WctpRoute,
    "hl7": Hl7Route,
}


def open_routes(config: WardConfig) -> dict[str, Route]:
    """Read each route's secrets and certificates, or raise `InputError`. Nothing is sent."""
    link = config.escalation.link
    site = Site(config.name, ZoneInfo(config.timezone), None if link is None else Links(link))
    return {
        name: _KINDS[settings.type](settings, f"routes.{name}", site)
        for name, settings in config.routes.items()
    }
