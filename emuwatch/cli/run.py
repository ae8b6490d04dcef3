"""The commands that deploy a ward: `run`, `migrate` and `doctor`."""

from typing import Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.config.settings import Settings

commands = typer.Typer()


@commands.command()
def run(
    service: Annotated[
        str, typer.Argument(help="ingest, rpeak, features, predictor, alerts, recorder or station.")
    ],
) -> None:
    """Run one service against the Kafka and PostgreSQL named in the environment."""
    entry_points.service(service)()


@commands.command()
def migrate() -> None:
    """Set up the database schema and the Kafka topics, or bring them up to date."""
    created = entry_points.operation("migrate")(Settings.from_environment())
    typer.echo("The database schema is up to date.")
    typer.echo(f"Created {', '.join(created)}." if created else "Every topic exists.")


@commands.command()
def doctor() -> None:
    """Check the configuration, broker, database, models and pagers, and say what to fix."""
    healthy = True
    for check in entry_points.operation("doctor")(Settings.from_environment()):
        typer.echo(f"{check.verdict:<9}{check.part}: {check.detail}")
        healthy = healthy and check.verdict != "FAILED"
    raise typer.Exit(0 if healthy else 1)
