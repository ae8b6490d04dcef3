"""`emuwatch demo`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.recording_options import Channel, Rate
from emuwatch.errors import InputError

commands = typer.Typer()


@commands.command()
def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recordings to replay, a bed each. With none, beds are simulated."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(help="A ward file to run, with its own beds. Its pagers are really paged."),
    ] = None,
    speed: Annotated[float, typer.Option(help="How many times faster than real time.")] = 1.0,
    pager_url: Annotated[
        str | None, typer.Option(help="A webhook to POST each page to, as JSON.")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the database and the logs in this folder.")
    ] = None,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Exit once all is paged and stored.")
    ] = False,
    channel: Channel = None,
    fs: Rate = None,
) -> None:
    """Run the whole live system on this machine, with its own broker and database."""
    if not 0 < speed < math.inf:
        raise InputError(f"--speed must be a number above 0, not {speed:g}")
    for option, given, key in (
        ("FILE", files, "a `replay` source"),
        ("--speed", speed != 1, "a source's `speed`"),
        ("--channel", channel is not None, "a source's `channel`"),
        ("--fs", fs is not None, "a source's `sampling_frequency`"),
        ("--pager-url", pager_url is not None, "a `webhook` route"),
    ):
        if config is not None and given:
            raise InputError(f"{option} does not go with --config; put {key} in the ward file")
    raise typer.Exit(
        entry_points.operation("demo")(
            files or [],
            config=config,
            speed=speed,
            pager_url=pager_url,
            data_dir=data_dir,
            exit_when_done=exit_when_done,
            channel=channel,
            sampling_frequency=fs,
        )
    )
