"""``bgasp export``."""

from pathlib import Path
from typing import Annotated

import typer

import bgasp
from bgasp._cli.destinations import check_destination, is_exported
from bgasp._cli.messages import say
from bgasp._cli.options import EmulatorFile, file_argument


def export(
    emulator: EmulatorFile,
    target: Annotated[Path, file_argument("ONNX", "The file to write.")],
    latent: Annotated[
        bool, typer.Option("--latent", help="Export the function, without the nugget's noise.")
    ] = False,
) -> None:
    """Write an emulator's mean and sd as an ONNX file, which runs without Python.

    Example: bgasp export emulator.nc beam.onnx
    """
    check_destination(target, is_exported, "an exported emulator")
    bgasp.load(emulator).export(target, latent=latent)
    say("note", [f"Saved {target}."])
