"""The list of subcommands."""

import io
import sys
from typing import Annotated

import typer

from bgasp._base.version import __version__
from bgasp._cli import (
    calibrating,
    checking,
    compiling,
    designing,
    exporting,
    fitting,
    predicting,
    propagating,
    studying,
    suggesting,
)
from bgasp._cli.help import PlainCommand
from bgasp._cli.messages import reporting

app = typer.Typer(
    help="Fit a Gaussian-process emulator to a simulator's runs, and predict with it.",
    epilog="Data goes to standard output, and notes and warnings to standard error. The exit code "
    "is 0 for success, 1 for a problem with a file or a setting, and 2 for a wrong command line.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
for command in (
    designing.design,
    fitting.fit,
    predicting.predict,
    predicting.summary,
    checking.validate,
    checking.report,
    studying.coverage,
    suggesting.suggest,
    calibrating.calibrate,
    propagating.propagate,
    exporting.export,
    compiling.compile,
):
    # The list of commands would otherwise cut a long first line short.
    first_line = (command.__doc__ or "").partition("\n")[0]
    app.command(cls=PlainCommand, short_help=first_line)(reporting(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bgasp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    # On Windows, a pattern for columns such as mass_* would become the names of files.
    app(prog_name="bgasp", windows_expand_args=False)
