"""What is typed reaches the command as it is, and so does the help reach the user."""

import os
import sys
from types import SimpleNamespace

import pytest
import typer

from bgasp._cli.app import app, main
from tests.cli.test_cli import run

COMMANDS = typer.main.get_command(app).commands


def unwrapped(text):
    return "".join(text.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_is_shown_as_it_is_written(name):
    command, shown = COMMANDS[name], run(name, "--help").stdout
    headings = [each.rich_help_panel for each in command.params if each.rich_help_panel]
    for text in (command.help, *headings, *(each.help or "" for each in command.params)):
        assert unwrapped(text) in unwrapped(shown)
    assert "\\" not in shown
    assert unwrapped(command.help.partition("\n")[0]) in unwrapped(run("--help").stdout)


def test_a_pattern_is_not_expanded_to_file_names_on_windows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mass_runs.csv").write_text("x,y\n0.5,1\n0.7,2\n")
    # Only Typer is told that this is Windows, since pathlib would stop working.
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["bgasp", "fit", "mass_runs.csv", "--output", "mass_*"])
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    for command, received in ((app, "mass_runs.csv"), (main, "mass_*")):
        with pytest.raises(SystemExit):
            command()
        assert f"has no column {received!r}" in capsys.readouterr().err
