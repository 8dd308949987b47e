"""The warnings about a whole emulator: its runs, its members and their chains."""

from bgasp._base.arguments import listing
from bgasp._data.failure_codes import warning_of
from bgasp._data.gradients import warnings_of_gradients
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord

_MOST_NEW_WARNINGS = 6


def warnings_of_values(runs: Runs) -> list[str]:
    """Return what is amiss in the outputs themselves, whatever is fitted to them."""
    codes = warning_of(runs.failure_codes, "put NaN in its place and use drop_failed=True")
    return codes + warnings_of_gradients(runs)


def warnings_of(record: FitRecord) -> list[str]:
    """Return one message for each kind of concern about the heaviest members or any chain."""
    runs, groups = record.runs, [group.modelled for group in record.groups]
    by_kind: dict[str, tuple[str, list[str]]] = {}
    for group in groups:
        lighter = (item for member in group.members[1:] for item in member.fit.concerns.items())
        of_chains = {kind: text for kind, text in lighter if kind in ("mixing", "divergences")}
        for kind, message in (of_chains | group.heaviest.fit.concerns).items():
            by_kind.setdefault(kind, (message, []))[1].extend(
                runs.outputs[j] for j in group.outputs
            )
    for name, message in record.suspects.items():
        by_kind.setdefault(message, (message, []))[1].append(name)
    found = warnings_of_values(runs) + runs.explored.shape.warnings()
    if runs.dropped_outputs and not runs.named_outputs:
        found.append(
            f"the columns of y at {listing(runs.dropped_outputs)} have too few good runs and are "
            "left out, so later columns have moved; emulator.outputs names those that remain"
        )
    found += _by_output(by_kind, runs)
    if runs.fidelity and len(record.levels) > 1:
        where = f"below {runs.fidelity.name} = {runs.fidelity.levels[-1]}"
        found += [f"{where}, {w}" for w in warnings_of(record.levels[-2]) if w not in found]
    return found


def _by_output(by_kind: dict[str, tuple[str, list[str]]], runs: Runs) -> list[str]:
    if len(runs.outputs) == 1:
        return [message for message, _ in by_kind.values()]
    return [
        f"for {names[0]}, {message}" + f" (likewise for {listing(names[1:])})" * (len(names) > 1)
        for message, names in by_kind.values()
    ]


def warnings_since(kept: FitRecord, record: FitRecord) -> list[str]:
    """Return the warnings that are due to the runs that were added without a refit."""
    new = {
        name: words for name, words in record.suspects.items() if kept.suspects.get(name) != words
    }
    by_kind = {name: (words, [name]) for name, words in new.items()}
    return warnings_of_values(record.runs) + _by_output(by_kind, record.runs)[:_MOST_NEW_WARNINGS]
