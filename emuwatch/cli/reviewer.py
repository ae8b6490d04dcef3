"""What every `emuwatch review` command needs: who is asking, in which time zone, on the record."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection

Admission = Annotated[str, typer.Argument(help="An id from `emuwatch review admissions`.")]
From = Annotated[
    str | None, typer.Option("--from", help="Such as 2026-03-01 or '2026-03-01 22:30'.")
]
To = Annotated[str | None, typer.Option("--to", help="A date alone includes that day.")]
Zone = Annotated[
    str | None, typer.Option(help="For times given and shown. By default the ward's, or UTC.")
]


class Reviewer:
    def __init__(self, user: str | None, timezone: str | None) -> None:
        from emuwatch.config.ward_file import load_ward
        from emuwatch.review.stay import time_zone

        self.settings = Settings.from_environment()
        self._url = self.settings.require("database_url")
        if timezone is None:
            timezone = load_ward(self.settings.config_path).timezone
        self.zone = time_zone(timezone)
        try:
            self._login: str | None = getpass.getuser()
        except (OSError, KeyError):
            self._login = None
        self.user = ((self._login if user is None else user) or "").strip()
        if not self.user:
            raise InputError("say who you are with --user")

    @contextmanager
    def database(self) -> Iterator["Connection"]:
        """Show or publish nothing until this has ended: the audit entry may yet be refused."""
        from emuwatch.store.database import transaction

        with transaction(self._url) as connection:
            yield connection

    def audit(
        self, connection: "Connection", action: str, admission: str | None = None, **detail: object
    ) -> None:
        """Call it last, since others' entries wait from now until the transaction ends."""
        from emuwatch.store.access.audit import AuditEntry, record

        detail = {name: value for name, value in detail.items() if value is not None}
        detail["login"] = self._login
        entry = AuditEntry(self.user, action, admission, address="command line", detail=detail)
        record(connection, [entry])

    def span(self, start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
        """`--from` and `--to`."""
        return (
            None if start is None else self._moment("--from", start, timedelta(0)),
            None if end is None else self._moment("--to", end, timedelta(days=1)),
        )

    def moment(self, option: str, text: str) -> datetime:
        return self._moment(option, text, None)

    def _moment(self, option: str, text: str, into_day: timedelta | None) -> datetime:
        """`into_day` is what a date alone stands for, if it will do."""
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InputError(
                f"{option} is {text!r}; write a time like '2026-03-01 22:30:05'"
            ) from None
        if not 1970 <= moment.year < 3000:
            raise InputError(f"{option} is {text!r}; check its year")
        if _is_a_date(text.strip()):
            if into_day is None:
                raise InputError(f"{option} is {text!r}; add the time of day")
            return datetime.combine(moment + into_day, time(), self.zone).astimezone(UTC)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self.zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise InputError(
                    f"{option} is {text!r}, when the clocks change in {self.zone}; "
                    f"add the offset, as in {moment.isoformat()}"
                )
        return moment.astimezone(UTC)


def _is_a_date(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return True
