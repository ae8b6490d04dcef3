"""The `emuwatch` program."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated, NoReturn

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
    """Bad input, a wrong flag included, exits 2 with one line."""
    try:
        code = build()(arguments, prog_name="emuwatch", standalone_mode=False)
    except InputError as error:
        _refuse(str(error))
    except typer.TyperException as error:
        _refuse(error.format_message())
    except typer.Abort:
        sys.exit(130)
    sys.exit(code if isinstance(code, int) else 0)


def _refuse(cause: str) -> NoReturn:
    if cause:  # empty when the help has been shown instead
        print("emuwatch:", *cause.splitlines(), file=sys.stderr)
    sys.exit(2)
