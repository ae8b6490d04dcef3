"""`emuwatch review erase`."""

from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.audit_entry import login_name
from emuwatch.cli.listing import plain, print_table
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from emuwatch.review.erasure import Erasable

subcommands = typer.Typer()

_HEADINGS = ("Admission", "Patient", "Number", "From", "Hours", "Alarms", "Seizures", "Notes")


@subcommands.command()
def erase(
    admission: Admission,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do it. Without this it only says what would go.")
    ] = False,
    with_others: Annotated[
        bool,
        typer.Option("--with-others", help="Also every admission with the same record number."),
    ] = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Erase all that is stored of an admission. It cannot be undone."""
    from emuwatch.review.erasure import erase_admissions, plan_erasure
    from emuwatch.store.access.audit import AuditEntry

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        plan = plan_erasure(connection, admission)
        going = [plan.chosen, *(plan.same_number if with_others else [])]
        if yes:
            login = {"login": login_name()}
            entry = AuditEntry(reviewer.user, "erase", address="command line", detail=login)
            erase_admissions(connection, [each.admission.admission for each in going], entry)
        else:
            reviewer.audit(connection, "view_erasure", admissions=plan.admissions)
    verb = "Erased" if yes else "This would erase"
    what = "name, ECG, breathing, oxygen, analysis, alarms, pages, seizures and notes"
    _show(reviewer, f"{verb} the {what} of:", going)
    if plan.same_number and not with_others:
        how = "erase each by its id" if yes else "add --with-others to take them too"
        _show(reviewer, f"These have the same record number, and stay; {how}:", plan.same_number)
    if plan.same_name:
        _show(
            reviewer, "These have the same name, and stay; they may be another's:", plan.same_name
        )
    if not yes:
        here = any(each.on_the_ward for each in going)
        first = "they are still on the ward, so discharge them, then " if here else ""
        raise InputError(f"nothing has been erased; {first}add --yes. It cannot be undone")
    typer.echo("Kafka and backups keep their copies until those expire: see docs/database.md.")


def _show(reviewer: Reviewer, title: str, admissions: "list[Erasable]") -> None:
    rows: list[tuple[object, ...]] = [_HEADINGS]
    for each in admissions:
        stay = each.admission
        who = (stay.admission, stay.name, stay.record_number)
        began = stay.from_at and stay.from_at.astimezone(reviewer.zone)
        rows.append(
            (*who, began, f"{each.monitored_h:.1f}", each.alarms, each.seizures, each.notes)
        )
    typer.echo(plain(title))
    print_table(rows)
