"""`emuwatch run`."""

from typing import Annotated

import typer

from emuwatch.cli import entry_points

commands = typer.Typer()


@commands.command()
def run(
    service: Annotated[
        str, typer.Argument(help="ingest, rpeak, features, predictor, alerts, recorder or station.")
    ],
) -> None:
    """Run one service against the Kafka and PostgreSQL named in the environment."""
    entry_points.service(service)()
