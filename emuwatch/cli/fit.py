"""`emuwatch fit`."""

import shlex
from dataclasses import asdict
from datetime import tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.listing import print_json, print_table
from emuwatch.cli.reviewer import Reviewer, Zone
from emuwatch.cli.status import ward_status
from emuwatch.cli.ward_commands import Bed, User, override
from emuwatch.errors import InputError
from emuwatch.messages.detectors import PAGING_DETECTOR, STATISTICS

if TYPE_CHECKING:
    from emuwatch.review.fit_result import Fit

commands = typer.Typer()

_SURGE = STATISTICS[PAGING_DETECTOR][0]


@commands.command()
def fit(
    bed: Bed,
    apply: Annotated[
        str | None,
        typer.Option(help="Set this surge limit in bpm, or `learnt`, instead of replaying."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Replay a patient's stay, to see which seizure limit catches their confirmed seizures."""
    from rich.console import Console

    from emuwatch.review.fit import fit_to_patient

    if apply is not None:
        override(bed, PAGING_DETECTOR, _SURGE, apply, user)
        return
    reviewer = Reviewer(user, timezone)
    there = next((each for each in ward_status().beds if each.bed == bed), None)
    if there is None or there.admission is None:
        raise InputError(f"nobody is in bed {bed}")
    with Console(stderr=True).status("Replaying the stay"), reviewer.database() as connection:
        found = fit_to_patient(connection, there.admission, there.age_band, there.sensitivity)
        reviewer.audit(connection, "fit_to_patient", there.admission)
    if json:
        print_json(asdict(found))
    else:
        _print(found, bed, reviewer.zone)


def _print(found: "Fit", bed: str, zone: tzinfo) -> None:
    numbers = range(1, len(found.seizures) + 1)
    typer.echo(f"Replayed {found.hours:.1f} h of bed {bed}.\n")
    seizures = [
        (number, each.time.astimezone(zone), each.rise_bpm and f"{each.rise_bpm:.0f} bpm")
        for number, each in zip(numbers, found.seizures, strict=True)
    ]
    print_table([("Seizure", "Time", "Heart-rate rise"), *seizures])
    trials = [
        (
            "learnt" if trial.limit_bpm is None else f"{trial.limit_bpm:g} bpm",
            f"{sum(trial.caught)} of {len(numbers)}",
            " ".join(str(n) for n, caught in zip(numbers, trial.caught, strict=True) if caught),
            f"{trial.other_pages_per_day:.1f} ({trial.other_pages} in all)",
            ", ".join(["in force"] * trial.in_force + ["suggested"] * (at == found.suggested)),
        )
        for at, trial in enumerate(found.trials)
    ]
    typer.echo()
    print_table([("Surge limit", "Caught", "Which", "Other pages a day", "Note"), *trials])
    typer.echo("\n" + "\n".join(found.advice))
    if found.suggested is not None and not (best := found.trials[found.suggested]).in_force:
        limit = "learnt" if best.limit_bpm is None else f"{best.limit_bpm:g}"
        typer.echo(f"To set it: emuwatch fit {shlex.quote(bed)} --apply {limit}")
