"""A file to which each finished replicate is added as a line of JSON."""

import json
import os
from collections.abc import Mapping
from typing import Any, Protocol

from bgasp._base.arguments import listing, warn
from bgasp._base.files import replacing, writable_file
from bgasp._base.types import PathLike
from bgasp.studies import _identity, _version1
from bgasp.studies._candidates import is_automatic

_KEY, _VERSION = "bgasp_study", 3
_IDENTITIES = {1: _version1.identity, 2: _identity.identity, 3: _identity.identity}
_REFINED_AUTOMATIC = 3


class Study(Protocol):
    """Work in numbered replicates. Its three settings are what a checkpoint knows it by."""

    @property
    def candidates(self) -> Mapping[str, Any]:
        """What is put to the test, by name."""

    @property
    def truth(self) -> Any:
        """What the replicates come from."""

    @property
    def seed(self) -> int:
        """With its number, all that a replicate depends on."""

    def run(self, number: int) -> tuple[int, list[dict[str, Any]]]:
        """Return the number and each candidate's figures, or its ``failure``."""


def _digest(study: Study, version: int) -> str:
    return _IDENTITIES[version](study.candidates, study.truth, study.seed)


def _checked_version(path: PathLike, line: bytes, study: Study) -> int:
    try:
        header = json.loads(line)
        digest, version = header[_KEY], header.get("version", 1)
    except (ValueError, TypeError, KeyError):
        digest, version = None, None
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} exists and is not a study's checkpoint; choose another name")
    if version > _VERSION:
        raise ValueError(
            f"{path} is a checkpoint of format version {version}, and this bgasp reads up to "
            f"{_VERSION}; upgrade bgasp to resume it, or choose another name"
        )
    if digest != _digest(study, version):
        raise ValueError(
            f"{path} belongs to a different study: the candidates, the truth or the seed differ, "
            "or a function in them was compiled by another version of Python. Choose another "
            "name, or delete it to start afresh"
        )
    return version


class Checkpoint:
    """The finished replicates of one study. The first line identifies the study."""

    def __init__(self, path: PathLike, study: Study) -> None:
        self.path = writable_file(path)
        content = self.path.read_bytes() if self.path.exists() else b""
        first, *lines = content.split(b"\n")
        version = _checked_version(path, first, study) if content else _VERSION
        if not content:
            header = {_KEY: _digest(study, _VERSION), "version": _VERSION}
            with replacing(self.path) as scratch:
                scratch.write_bytes(json.dumps(header).encode() + b"\n")
        self.done: dict[int, list[dict[str, Any]]] = {}
        for line in lines:
            # A line that a kill cut short is not JSON, and its replicate is simply run again.
            try:
                number, results = json.loads(line)
            except (ValueError, TypeError):
                continue
            self.done[number] = results
        changed = [name for name, each in study.candidates.items() if is_automatic(each)]
        if version < _REFINED_AUTOMATIC and changed and self.done:
            warn(
                f"{path} was begun by an earlier version of bgasp, whose automatic emulator was "
                f"another, so the earlier replicates of {listing(changed)} are that version's. For "
                "figures of this version alone, use a new checkpoint",
                stacklevel=4,
            )

    def add(self, number: int, results: list[dict[str, Any]]) -> None:
        """Record a replicate, on a line of its own whatever came before."""
        with self.path.open("ab") as file:
            file.write(b"\n" + json.dumps([number, results]).encode())
            file.flush()
            os.fsync(file.fileno())
