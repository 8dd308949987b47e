"""A subcommand's help as plain text. Rich would read ``:A:`` as an emoji and ``[x]`` as a style."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    """A subcommand whose flags stand under their headings without Rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the arguments and flags, by heading."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else "Options"
                heading = getattr(each, "rich_help_panel", None) or usual
                # Typer 0.16 escapes "[default: 0]" for Rich even when it does not use Rich.
                sections.setdefault(heading, []).append((record[0], record[1].replace("\\[", "[")))
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
