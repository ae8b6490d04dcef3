"""The commands that deploy a ward: `run`, `compile`, `migrate` and `doctor`."""

from typing import Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

commands = typer.Typer()


@commands.command()
def run(
    service: Annotated[
        str, typer.Argument(help="ingest, rpeak, features, predictor, alerts, recorder or station.")
    ],
) -> None:
    """Run one service against the Kafka and PostgreSQL named in the environment."""
    entry_points.service(service)()


@commands.command("compile")
def compile_ahead() -> None:
    """Compile the signal processing now, so that no start of a service has to."""
    from emuwatch.compiling import compile_all

    typer.echo("Compiling for this processor and its family. The first time takes a few minutes.")
    compile_all(portable=True)
    typer.echo("Everything is compiled.")


@commands.command()
def migrate() -> None:
    """Set up the database schema and the Kafka topics, or bring them up to date."""
    from emuwatch.compiling import compile_all, is_compiled

    settings = Settings.from_environment()
    for name in ("kafka", "database_url"):
        settings.require(name)
    if not is_compiled():  # now, while the old workers still watch the ward
        typer.echo("Compiling first, since `emuwatch compile` has not. This takes about a minute.")
        try:
            compile_all(portable=False)
        except InputError as error:
            typer.echo(f"Warning: {error}", err=True)
    created = entry_points.operation("migrate")(settings)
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
