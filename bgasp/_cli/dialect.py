"""The flags that say how a table is written, which a command receives as one `Dialect`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from bgasp._cli.options import option

_FILE = "Reading the table (by default found from the file)"
_HEADER = "The line, or a sheet's row, that holds the names, counted from 1; 0 if none does."
_Headers = Annotated[
    list[int] | None,
    option(_FILE, f"{_HEADER} Repeat it if that of --outputs-from differs.", metavar="LINE"),
]


class Dialect(NamedTuple):
    """What the user has said about a file. None is found from the file itself."""

    separator: Annotated[str | None, option(_FILE, "One of , ; | tab space.")] = None
    decimal: Annotated[str | None, option(_FILE, "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, option(_FILE, "Such as utf-8, cp1252 or shift_jis.")] = None
    sheet: Annotated[str | None, option(_FILE, "The name of a workbook's sheet.")] = None
    header: Annotated[int | None, option(_FILE, _HEADER, metavar="LINE")] = None
    outputs_header: int | None = None
    """The same for a second file, of the outputs, if it differs."""


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Put the fields of `Dialect`, as flags, in the place of a command's first parameter.

    If the command has ``--outputs-from``, it takes ``--header`` once for both files, or for each.
    """
    parameters, flags = (dict(inspect.signature(call).parameters) for call in (command, Dialect))
    del parameters["dialect"], flags["outputs_header"]
    if reads_two := "outputs_from" in parameters:
        flags["header"] = flags["header"].replace(annotation=_Headers)

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in flags}
        if reads_two and (lines := given.pop("header")):
            if len(lines) > 2:
                raise ValueError(
                    "give --header once, or twice: for RUNS and then for --outputs-from"
                )
            given.update(zip(("header", "outputs_header"), lines, strict=False))
        command(Dialect(**given), **arguments)

    run.__signature__ = inspect.Signature([*parameters.values(), *flags.values()])  # type: ignore[attr-defined]
    return run
