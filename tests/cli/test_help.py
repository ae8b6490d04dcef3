import pytest
from typer.main import get_command

from emuwatch.cli.main import build, main


def shown(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(arguments))
    assert stopped.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("command", ["", "admit", "review", "review export"])
def test_help_has_a_short_form_and_shows_no_value_after_a_flag(capsys, command):
    text = shown(capsys, *command.split(), "-h")
    assert text == shown(capsys, *command.split(), "--help")
    assert f"Usage: emuwatch {command}" in text
    assert "<bool>" not in text
    assert "<list[" not in text


def test_an_option_that_takes_a_value_still_shows_it(capsys):
    lines = shown(capsys, "analyze", "-h").splitlines()
    assert any("--out" in line and "<path>" in line for line in lines)


def test_every_command_and_option_has_a_help_that_is_short():
    commands = [get_command(build())]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        assert command.help, command.name
        for parameter in command.params:
            assert 0 < len(parameter.help or "") < 160, (command.name, parameter.name)
