"""The station's own settings, from the `EMUWATCH_STATION_*` variables."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path
from typing import Self

from emuwatch.config.settings import Settings, read_variable
from emuwatch.errors import InputError
from emuwatch.store.access.accounts import Role

_PREFIX = "EMUWATCH_STATION_"
_SHORTEST_SECRET = 32


@dataclass(frozen=True)
class SingleSignOn:
    user_header: str
    secret: str = field(repr=False)
    groups_header: str | None = None
    roles: Mapping[str, Role] = field(default_factory=dict)
    """By group."""


@dataclass(frozen=True)
class Options:
    state: Path
    """Holds what must outlast a restart while the database is away."""
    idle: timedelta = timedelta(hours=12)
    certificate: str | None = None
    key: str | None = None
    proxies: tuple[IPv4Network | IPv6Network, ...] = ()
    sso: SingleSignOn | None = None

    @classmethod
    def from_environment(
        cls, settings: Settings, environment: Mapping[str, str] = os.environ
    ) -> Self:
        def read(name: str) -> str | None:
            return read_variable(_PREFIX + name, environment)

        proxies = _networks(read("PROXIES") or "")
        if read("KEY") and not read("CERTIFICATE"):
            raise InputError(f"{_PREFIX}KEY is set, but {_PREFIX}CERTIFICATE is not")
        sso = None
        if header := read("SSO_USER_HEADER"):
            secret, groups = read("SSO_SECRET") or "", read("SSO_GROUPS_HEADER")
            if not proxies:
                raise InputError(f"single sign-on needs {_PREFIX}PROXIES, the proxy's addresses")
            if len(secret) < _SHORTEST_SECRET:
                raise InputError(
                    f"single sign-on needs {_PREFIX}SSO_SECRET, "
                    f"of {_SHORTEST_SECRET} characters or more"
                )
            roles = _roles(read("SSO_ROLES") or "")
            if bool(roles) != bool(groups):
                raise InputError(f"set both {_PREFIX}SSO_GROUPS_HEADER and {_PREFIX}SSO_ROLES")
            sso = SingleSignOn(header, secret, groups, roles)
        elif any(map(read, ("SSO_SECRET", "SSO_GROUPS_HEADER", "SSO_ROLES"))):
            raise InputError(f"single sign-on needs {_PREFIX}SSO_USER_HEADER")
        return cls(
            state=Path(read("STATE") or _default_state(settings, environment)),
            idle=_idle(read("IDLE_MINUTES") or "720"),
            certificate=read("CERTIFICATE"),
            key=read("KEY"),
            proxies=proxies,
            sso=sso,
        )

    def trusts(self, peer: str) -> bool:
        try:
            return any(ip_address(peer) in network for network in self.proxies)
        except ValueError:
            return False


def _default_state(settings: Settings, environment: Mapping[str, str]) -> Path:
    if settings.spool:
        return Path(settings.spool) / ".station"
    home = environment.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home) / "emuwatch" / settings.topic_prefix / "station"


def _idle(minutes: str) -> timedelta:
    if not re.fullmatch(r"[0-9]{1,5}", minutes) or int(minutes) < 5:
        raise InputError(f"{_PREFIX}IDLE_MINUTES is {minutes!r}; write a number from 5 to 99999")
    return timedelta(minutes=int(minutes))


def _networks(listed: str) -> tuple[IPv4Network | IPv6Network, ...]:
    try:
        return tuple(ip_network(each) for each in listed.replace(",", " ").split())
    except ValueError as error:
        raise InputError(f"{_PREFIX}PROXIES: {error}; write 10.0.0.5,10.1.0.0/16") from None


def _roles(listed: str) -> dict[str, Role]:
    roles = {}
    for pair in filter(str.strip, listed.split(",")):
        group, _, role = (part.strip() for part in pair.rpartition("="))
        if not group or role not in list(Role):
            raise InputError(
                f"{_PREFIX}SSO_ROLES has {pair.strip()!r}; write GROUP=ROLE, "
                f"where the role is one of {', '.join(Role)}"
            )
        roles[group] = Role(role)
    return roles
