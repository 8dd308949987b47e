"""The choice among a benchmark's parts on its command line."""

import argparse
from collections.abc import Sequence


def parse_with_parts(parser: argparse.ArgumentParser, parts: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, whose ``parts`` are those that were named, or else all."""
    parser.add_argument("parts", nargs="*", help=f"among {', '.join(parts)}")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    given.parts = given.parts or parts
    return given
