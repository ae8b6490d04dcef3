"""The part of the ward configuration that says who is paged, and how."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Discriminator, Field, StrictBool, Tag

from emuwatch.config.hours import Hours
from emuwatch.config.limits import Duration, Section
from emuwatch.config.secrets import ConfigPath, Secret
from emuwatch.messages.ward import AlarmKind, Priority


def _printable(text: str) -> str:
    if not 1 <= len(text) <= 64 or not text.isprintable() or text != text.strip():
        raise ValueError("must be 1 to 64 printable characters, with no space at either end")
    return text


def check_url(url: str) -> str:
    """The error leaves the address out, since it may hold a token."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("must be an http:// or https:// address")
    return url


Name = Annotated[str, AfterValidator(_printable)]
Url = Annotated[
    Annotated[str, AfterValidator(check_url), Tag("<text>")] | Annotated[Secret, Tag("<secret>")],
    Discriminator(lambda given: "<secret>" if isinstance(given, dict | Secret) else "<text>"),
]


class RouteSettings(Section):
    timeout_s: float = Field(5.0, ge=0.1, le=30, strict=True)
    attempts: int = Field(3, ge=1, le=10, strict=True)
    updates: StrictBool = False
    """Whether to say also when a paged alarm is acknowledged or ends."""


class Webhook(RouteSettings):
    """An address that takes each page as a JSON POST."""

    type: Literal["webhook"]
    url: Url
    secret: Secret | None = None
    ca: ConfigPath | None = None


class Apprise(RouteSettings):
    """A chat, SMS or push service, through Apprise."""

    type: Literal["apprise"]
    url: Secret
    timeout_s: float = Field(10.0, ge=0.1, le=30, strict=True)


class Wctp(RouteSettings):
    """A paging gateway that speaks WCTP."""

    type: Literal["wctp"]
    url: Url
    sender: Name = "emuwatch"
    security_code: Secret | None = None
    max_characters: int = Field(240, ge=80, le=65_535, strict=True)
    ca: ConfigPath | None = None
    version: Literal["1.1", "1.3"] = "1.3"
    replies: StrictBool = False
    """Whether to offer choices on the pager, and poll the gateway for what comes back."""
    poller: Name | None = None
    """The `pollerID`, where it is not the same as `sender`."""
    poll_s: float = Field(2.0, ge=0.1, le=60, strict=True)


class Hl7(RouteSettings):
    """Alarm middleware that takes IHE PCD-04 over MLLP."""

    type: Literal["hl7"]
    host: str = Field(pattern=r"^[^\s/]+$")
    port: int = Field(ge=1, le=65_535, strict=True)
    tls: StrictBool = False
    ca: ConfigPath | None = None
    facility: Name = "EMU"
    receiving_application: Name | None = None
    receiving_facility: Name | None = None
    updates: StrictBool = True


AnyRouteSettings = Annotated[Webhook | Apprise | Wctp | Hl7, Field(discriminator="type")]


class Recipient(Section):
    routes: tuple[Name, ...] = Field(min_length=1)
    """In order of preference."""
    addresses: dict[Name, Name] = Field(default_factory=dict)
    """Who they are on a route, such as a pager number."""
    hours: Hours = ()
    """When they are on duty, in ward time. Left out, it is always."""


class EscalateAfter(Section):
    high: Duration = 60.0
    medium: Duration = 180.0
    low: Duration = 600.0


class RepeatAfter(Section):
    high: Duration = 300.0
    medium: Duration = 900.0
    low: Duration = 0.0


def _check_station(url: str) -> str:
    if "?" in check_url(url) or "#" in url or "@" in url:
        raise ValueError("write only the station's address, like https://emu.hospital.example")
    return url.rstrip("/")


class LinkSettings(Section):
    """The link in webhook and Apprise pages with which a recipient answers."""

    station: Annotated[str, AfterValidator(_check_station)]
    """The nurse station's address, as a phone reaches it."""
    secret: Secret
    """Alerts signs with it and the station checks, so both need it."""
    expires_s: float = Field(900.0, ge=60, le=3600, strict=True)


class EscalationRule(Section):
    """Another order for some alarms. Whoever answers for the bed still comes first."""

    kinds: tuple[AlarmKind, ...] = Field(tuple(AlarmKind), min_length=1)
    priorities: tuple[Priority, ...] = Field(tuple(Priority), min_length=1)
    order: tuple[Name, ...] = Field(min_length=1)


class Escalation(Section):
    """Who is paged in which order, and how long each has to answer."""

    order: tuple[Name, ...] = ()
    """Left out, it is every recipient who is not `technical`, in the order of the file."""
    after_s: EscalateAfter = EscalateAfter()
    repeat_s: RepeatAfter = RepeatAfter()
    """Once the order is used up. Zero is never."""
    technical: tuple[Name, ...] = ()
    """Also paged, at once, for every `system` alarm."""
    notices: Literal["everyone", "technical"] = "everyone"
    """Who is paged for a `system` alarm that costs no monitoring."""
    rules: tuple[EscalationRule, ...] = ()
    """The first that fits an alarm applies."""
    link: LinkSettings | None = None

    def wait_s(self, priority: Priority, *, last: bool) -> float:
        """How long a recipient has to acknowledge before the next page."""
        if last:
            return float(getattr(self.repeat_s, priority) or "inf")
        return float(getattr(self.after_s, priority))
