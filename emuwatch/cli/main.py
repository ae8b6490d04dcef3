"""The `emuwatch` program."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

import emuwatch.cli
from emuwatch.errors import InputError


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"emuwatch {version('emuwatch')}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Watch the ECG of every bed in an epilepsy monitoring unit.

    Research software, not a certified medical device.
    """


def build() -> typer.Typer:
    """Gather the `commands` of every module in this package."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for found in pkgutil.iter_modules(emuwatch.cli.__path__):
        module = importlib.import_module(f"emuwatch.cli.{found.name}")
        if hasattr(module, "commands"):
            app.add_typer(module.commands)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        build()(arguments, prog_name="emuwatch")
    except InputError as error:
        print("emuwatch:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2)
