"""The `emuwatch` program."""

import importlib
import pkgutil
import re
import sys
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperOption
from typer.main import get_command

import emuwatch.cli
from emuwatch.errors import InputError

_HELP = ["-h", "--help"]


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
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    app.callback()(_options)
    for found in pkgutil.iter_modules(emuwatch.cli.__path__):
        module = importlib.import_module(f"emuwatch.cli.{found.name}")
        if hasattr(module, "commands"):
            app.add_typer(module.commands)
    return app


def _name_values_plainly(command: Any) -> None:
    """Typer's help shows Python's types: `<bool>` after a flag, and `<list[str]>` for one word."""
    context = typer.Context(command, help_option_names=_HELP)
    for option in command.get_params(context):
        if isinstance(option, TyperOption) and option.metavar is None:
            one_value = re.sub(r"list\[(.*)\]", r"\1", option.display_type(context))
            option.metavar = "" if option.is_flag else one_value
    for below in getattr(command, "commands", {}).values():
        _name_values_plainly(below)


@cache
def _program() -> Any:
    _name_values_plainly(program := get_command(build()))
    return program


def main(arguments: list[str] | None = None) -> None:
    """Bad input, a wrong flag included, exits 2 with one line."""
    try:
        code = _program()(arguments, prog_name="emuwatch", standalone_mode=False)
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
