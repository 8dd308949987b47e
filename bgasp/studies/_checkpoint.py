"""A file of JSON lines that only grows: what each truth and candidate is, and each finished fit."""

import functools
import json
import os
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from bgasp._base.arguments import listing, warn
from bgasp._base.files import writable_file
from bgasp._base.types import PathLike
from bgasp._base.version import __version__
from bgasp.studies import _earlier, _probes
from bgasp.studies._candidates import Candidate, is_automatic
from bgasp.studies._identity import settings_digest
from bgasp.studies._study import Figures, Key, Study, as_arrays

_KEY, _VERSION = "bgasp_study", 3
Line = dict[str, Any]


class _Part(NamedTuple):
    """A scenario's truth, or a candidate in that scenario."""

    candidate: str | None
    settings: str
    measure: _probes.Measure
    tolerance: float


def _parts(study: Study, name: str | None) -> Iterator[_Part]:
    scenario = study.scenarios[name]
    yield _Part(None, settings_digest([scenario.truth, study.seed]), scenario.probe, _probes.EXACT)
    small_runs = functools.cache(scenario.small_runs)
    for label, candidate in study.candidates.items():
        tolerance = _probes.EXACT if isinstance(candidate, Candidate) else _probes.OF_A_FIT
        measure = _probes.of_a_candidate(candidate, small_runs)
        yield _Part(label, settings_digest(candidate), measure, tolerance)


def _header(path: PathLike, line: bytes) -> tuple[str, int]:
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
    return digest, version


class Checkpoint:
    """The finished fits of a study. Whatever else the file holds is left as it is."""

    def __init__(self, path: PathLike, study: Study) -> None:
        self._path, self._shown, self._offset = writable_file(path), path, 0
        self._digest, self._version = "", _VERSION
        self._declared: dict[tuple[str | None, str | None], Line] = {}
        self._fits: dict[Key, Figures] = {}
        self._rows: dict[int, list[Figures]] = {}
        """The replicates that an earlier version wrote, which have no names."""
        self._adopted: Line | None = None
        self._read()

        lines: list[Line] = [] if self._offset else [{_KEY: "", "version": _VERSION}]
        if self._version < _VERSION and self._adopted is None:
            lines.append(adopted := self._adoption(study))
            self._adopted = adopted
        self._names: dict[str | None, str | None] = {}
        """What the file calls each scenario."""
        new = {}
        for name in study.scenarios:
            parts = list(_parts(study, name))
            self._names[name] = stored = self._stored_name(name, parts[0])
            for part in parts:
                if line := self._declaration(stored, part):
                    lines.append(line)
                    new[stored, part.candidate] = part, line
        self._append(*lines)
        # If another process began at the same moment, the first of two lines counts.
        self._read()
        for (stored, candidate), (part, line) in new.items():
            if self._declared[stored, candidate]["by"] != line["by"]:
                self._declaration(stored, part)

        self.done, self.earlier = self._of_the_study(study)

    def _read(self) -> None:
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            file.seek(self._offset)
            if not self._offset and (first := file.readline()):
                self._digest, self._version = _header(self._shown, first)
            for text in file:
                # A line that a kill cut short is not JSON, and its fit is simply made again.
                try:
                    self._take(json.loads(text))
                except (ValueError, TypeError, KeyError):
                    continue
            self._offset = file.tell()

    def _take(self, line: Any) -> None:
        if isinstance(line, list):
            number, results = line
            self._rows[number] = [as_arrays(each) for each in results]
        elif "fit" in line:
            key = Key(*line.pop("fit"))
            self._fits[key] = as_arrays(line)
        elif "earlier" in line:
            self._adopted = self._adopted or line
        else:
            place = line["scenario"], line["candidate"]
            known = self._declared.setdefault(place, line)
            if known["probe"] is None and known["settings"] == line["settings"]:
                self._declared[place] = line

    def _append(self, *lines: Line) -> None:
        """Write some lines, each on its own whatever came before."""
        if not lines:
            return
        text = "".join("\n" + json.dumps(line, default=np.ndarray.tolist) for line in lines)
        with self._path.open("ab") as file:
            file.write(text[0 if file.tell() else 1 :].encode())
            file.flush()
            os.fsync(file.fileno())

    def _refuse(self, reason: str, remedy: str = "") -> NoReturn:
        raise ValueError(
            f"{self._shown} belongs to a different study: {reason}. Undo the change, {remedy}or "
            "choose another name for the checkpoint"
        )

    def _adoption(self, study: Study) -> Line:
        """Give names to the replicates of an earlier version."""
        count = len(next(iter(self._rows.values()))) if self._rows else None
        if not (found := _earlier.find(study, self._digest, self._version, count)):
            self._refuse(
                "the candidates, the truth or the seed differ, or a function in them was compiled "
                "by another version of Python. An earlier bgasp began it, so it must be resumed "
                "once with all its candidates before one can be dropped"
            )
        name, candidates = found
        return {
            "earlier": name,
            "candidates": candidates,
            "automatic": [each for each in candidates if is_automatic(study.candidates[each])],
        }

    def _objection(self, line: Line, part: _Part) -> str | None:
        if line["settings"] != part.settings:
            seed = ", or the seed," * (part.candidate is None)
            return f"has other settings or code{seed} or was compiled by another version of Python"
        return line["probe"] and _probes.objection(line["probe"], part.measure, part.tolerance)

    def _stored_name(self, name: str | None, truth: _Part) -> str | None:
        """Let a study's only truth and a named scenario be the same."""
        if (name, None) in self._declared:
            return name
        for (other, candidate), line in self._declared.items():
            if candidate is None and None in (name, other) and not self._objection(line, truth):
                return other
        return name

    def _declaration(self, scenario: str | None, part: _Part) -> Line | None:
        """Check a part against the file, and return any line that the file lacks for it."""
        known = self._declared.get((scenario, part.candidate))
        if known and (objection := self._objection(known, part)):
            what = "the truth" if part.candidate is None else f"the candidate {part.candidate!r}"
            what += "" if scenario is None else f" in the scenario {scenario!r}"
            is_alike = known["settings"] == part.settings and part.candidate is not None
            if not (is_alike and known["probe"]["bgasp"] != __version__):
                is_named = (scenario, part.candidate) != (None, None)
                self._refuse(f"{what} {objection}", "give it a new name, " * is_named)
            warn(
                f"{what} {objection} under bgasp {known['probe']['bgasp']}. Its earlier replicates "
                "are kept, since bgasp itself may be the cause; if it is not, give it a new name",
                stacklevel=5,
            )
        if known and known["probe"]:
            return None
        probe = _probes.take(part.measure)
        if known and not probe:
            return None
        place = {"scenario": scenario, "candidate": part.candidate, "by": os.urandom(8).hex()}
        return place | {"settings": part.settings, "probe": probe}

    def _of_the_study(self, study: Study) -> tuple[dict[Key, Figures], set[tuple[str | None, int]]]:
        """Return the fits under the study's names, and the replicates that an earlier one drew."""
        done, earlier = dict[Key, Figures](), set[tuple[str | None, int]]()
        for name, stored in self._names.items():
            if (adopted := self._adopted) and adopted["earlier"] == stored and self._rows:
                for number, row in self._rows.items():
                    earlier.add((name, number))
                    keys = (Key(name, each, number) for each in adopted["candidates"])
                    done.update(zip(keys, row, strict=True))
                if changed := [each for each in adopted["automatic"] if each in study.candidates]:
                    warn(
                        f"{self._shown} was begun by an earlier version of bgasp, whose automatic "
                        f"emulator was another, so the earlier replicates of {listing(changed)} "
                        "are that version's. For this version's figures alone, give it a new name",
                        stacklevel=5,
                    )
            own = ((key, each) for key, each in self._fits.items() if key.scenario == stored)
            done.update((key._replace(scenario=name), each) for key, each in own)
        return done, earlier

    def add(self, key: Key, figures: Figures) -> None:
        """Record a fit."""
        self._append({"fit": key._replace(scenario=self._names[key.scenario]), **figures})
