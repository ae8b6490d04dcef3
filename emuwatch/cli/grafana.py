"""`emuwatch grafana`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli.audit_entry import audit_change
from emuwatch.config.settings import Settings, read_variable
from emuwatch.errors import InputError

commands = typer.Typer()
_grafana = typer.Typer(no_args_is_help=True, help="Grafana's dashboards and its database role.")
commands.add_typer(_grafana, name="grafana")

_PASSWORD = "EMUWATCH_GRAFANA_DATABASE_PASSWORD"
_TOKEN = "EMUWATCH_GRAFANA_TOKEN"
_Role = Annotated[str, typer.Option("--role", help="The read-only database role.")]
_ROLE = "emuwatch_grafana"
_Beds = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Size the wall's text for this many beds, and not 32."),
]


@_grafana.command()
def role(
    name: _Role = _ROLE,
    grant_only: Annotated[
        bool, typer.Option("--grant-only", help="Let a role that exists read; set no password.")
    ] = False,
) -> None:
    """Create the role that sees only the reporting views, or change its password.

    The password comes from EMUWATCH_GRAFANA_DATABASE_PASSWORD, or is asked for.
    """
    from emuwatch.store.access.reader_role import set_reader_role
    from emuwatch.store.database import transaction
    from emuwatch.store.migrate import check_schema

    database_url = Settings.from_environment().require("database_url")
    check_schema(database_url)
    password = None if grant_only else _secret(_PASSWORD, f"Password for {name}", twice=True)
    with transaction(database_url) as connection:
        set_reader_role(connection, name, password)
        audit_change(connection, "set_reader_role", role=name)
    typer.echo(f"{name} can read the reporting views.")


@_grafana.command()
def push(
    url: Annotated[str, typer.Argument(help="Grafana's address: https://grafana.example.org")],
    database: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT/NAME",
            help="Also set up the data source, with the database as Grafana reaches it.",
        ),
    ] = None,
    sslmode: Annotated[
        str, typer.Option(help="disable, require, verify-ca or verify-full.")
    ] = "require",
    name: _Role = _ROLE,
    ca: Annotated[
        Path | None, typer.Option(help="PEM certificates to trust for Grafana's address.")
    ] = None,
    database_ca: Annotated[
        Path | None, typer.Option(help="PEM certificates that Grafana trusts for the database.")
    ] = None,
    beds: _Beds = None,
) -> None:
    """Create or replace the four dashboards in a running Grafana.

    The service account's token comes from EMUWATCH_GRAFANA_TOKEN,
    and the role's password from EMUWATCH_GRAFANA_DATABASE_PASSWORD.
    """
    from emuwatch.grafana.push import data_source, push_dashboards

    token = _secret(_TOKEN, "Grafana service account token")
    source = None
    if database is not None:
        password = _secret(_PASSWORD, f"Password for {name}")
        source = data_source(database, name, password, sslmode, database_ca)
    elif database_ca is not None:
        raise InputError("--database-ca is part of the data source; give --database too")
    for line in push_dashboards(url, token, source, ca, beds):
        typer.echo(line)


@_grafana.command()
def write(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")],
    name: _Role = _ROLE,
    org: Annotated[
        int, typer.Option(min=1, metavar="ID", help="The ward's own organisation in Grafana.")
    ] = 1,
    beds: _Beds = None,
) -> None:
    """Write the dashboards and Grafana's provisioning files."""
    from emuwatch.grafana.provisioning import write_files

    for path in write_files(folder, name, org, beds):
        typer.echo(path)


def _secret(variable: str, prompt: str, *, twice: bool = False) -> str:
    if (value := read_variable(variable)) is not None:
        return value
    if not sys.stdin.isatty():
        raise InputError(f"{variable} is not set")
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=twice))
