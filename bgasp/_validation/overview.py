"""What a user must know of an emulator, in a few lines. Nothing here fits again."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.arrays import rms, spaced
from bgasp._base.display import WIDTH, cells, heading, labelled_line
from bgasp._base.workers import blas_threads
from bgasp._data.box import box_of
from bgasp._fitted.concerns import warnings_of
from bgasp._fitted.fidelity_words import worth_in_words
from bgasp._fitted.record import FitRecord
from bgasp._fitted.scale_words import common_scales_in_words
from bgasp._fitted.summary import title_of
from bgasp._validation.checks import leave_one_out
from bgasp._validation.freedom import may_flatter
from bgasp._validation.result import Checks, Validation, checks_of
from bgasp._validation.verdict import share_in_words
from bgasp.designs._pick_freeze import pick_freeze

_LINES, _ROWS, _CHECKED_OUTPUTS = 30, 8, 100
_PREDICTIONS, _NOTABLE = 4096, 0.01
LEAST_Q2 = 0.2
"""An emulator that explains less cannot say which inputs matter."""


def _line(label: str, text: str, lines: int) -> str:
    """Return a labelled line that takes at most so many."""
    for width in range(lines * WIDTH, 0, -10):
        short = textwrap.shorten(text, width, placeholder=" ...")
        if (found := labelled_line(label, short)).count("\n") < lines:
            break
    return found


def _best_first(record: FitRecord) -> np.ndarray:
    """Order the outputs by their heaviest members' relative leave-one-out errors."""
    errors = np.zeros(len(record.runs.outputs))
    for group in record.groups:
        if not ((member := group.heaviest).is_exact or member.is_latent):
            Y, means = member.checked_runs.Y, member.reduced().leave_one_out().moments[0]
            errors[group.outputs] = rms(Y - means) / np.maximum(Y.std(axis=0), 1e-300)
    return np.argsort(errors, kind="stable")


def _total_indices(record: FitRecord) -> np.ndarray:
    """Return rough ``(d, k)`` total Sobol indices of the mean over the runs' box (Jansen 1999)."""
    box, d = box_of(record.runs, None), len(record.runs.inputs)
    count = 2 ** int(np.log2(np.clip(_PREDICTIONS / d, 16, 512)))
    X = np.vstack([*pick_freeze(box, count, 0)])
    means = record.predictive.reduced().mean_and_sd(X, spread=False)[0].reshape(d + 2, count, -1)
    means = (means - means[0, 0]) / np.maximum(np.ptp(means, axis=(0, 1)), 1e-300)
    variances = np.maximum(means[:2].var(axis=(0, 1)), 1e-300)
    return np.minimum(((means[2:] - means[0]) ** 2).mean(axis=1) / 2 / variances, 1.0)


@dataclass(frozen=True, eq=False)
class Overview:
    """The accuracy is that of a validation of all the outputs, or else of closed-form checks."""

    record: FitRecord
    validation: Validation | None = None

    @cached_property
    def _checked(self) -> FitRecord:
        if self.validation or len(self.record.runs.outputs) <= _CHECKED_OUTPUTS:
            return self.record
        return self.record.select(np.sort(spaced(_best_first(self.record), _CHECKED_OUTPUTS)))

    @cached_property
    def _checks(self) -> Checks | str:
        """Them, or why there are none."""
        try:
            return checks_of(self.validation or leave_one_out(self._checked, 0.95, False, False))
        except ValueError as error:
            return str(error)

    def _by_output(self, checks: Checks) -> Iterator[str]:
        """Yield a row for each output, or for the median and the worst."""
        order, each = checks.weakest_first, checks.by_output
        rows = {name: j for j, name in enumerate(checks.outputs)}
        if len(order) > _ROWS:
            places = {"median": order[len(order) // 2], "worst": order[0]}
            rows = {f"{word}, {checks.outputs[j]}": j for word, j in places.items()}
        yield cells(
            ["Typical error", "Error bars", "Intervals hold", "Explains"],
            {
                name: [
                    f"{(check := each[j]).rmse:.3g}",
                    check.verdict.error_bars,
                    f"{check.coverage:.0%}",
                    "" if np.isnan(check.q2) else share_in_words(check.q2),
                ]
                for name, j in rows.items()
            },
        )
        if len(order) > _ROWS:
            counts = Counter(check.verdict.error_bars for check in each).most_common()
            yield _line("Error bars", "; ".join(f"{words}: {n:,}" for words, n in counts), 2)

    def _accuracy(self) -> Iterator[str]:
        if isinstance(checks := self._checks, str):
            yield _line("Not checked", checks, 3)
            return
        how = checks.title[0].lower() + checks.title[1:]
        if self._checked is not self.record:
            how += f", for {len(checks.outputs)} outputs from the best to the worst"
        if len(checks.outputs) == 1:
            yield _line("Error", f"typically {checks.only().rmse:.3g}, the RMSE {how}", 2)
        else:
            yield _line("Checked", how, 2)
            yield from self._by_output(checks)
        yield _line("Verdict", Validation(checks).verdict, 6 if len(checks.outputs) == 1 else 5)
        weakest = self._checked.output(checks.weakest_first[0])
        if not self.validation and may_flatter(weakest):
            yield _line(
                "Caution", "this keeps the estimates, so it may flatter; loo() fits again", 1
            )

    def _inputs(self) -> Iterator[str]:
        runs, checks = self.record.runs, self._checks
        if len(runs.inputs) == 1:
            return
        shape, outputs = runs.explored.shape, np.arange(len(self._checked.runs.outputs))
        if not isinstance(checks, str):
            outputs = outputs[[check.q2 >= LEAST_Q2 for check in checks.by_output]]
        if shape.warnings() or shape.gaps.has_a_ridge or not len(outputs):
            yield _line("Inputs", "these runs cannot show how much each matters", 1)
            return
        some = spaced(outputs)
        indices = _total_indices(self._checked if runs.flat else self._checked.select(some))
        order = np.argsort(-(shares := indices.mean(axis=1)), kind="stable")
        strong = [f"{runs.inputs[j]} {shares[j]:.0%}" for j in order if shares[j] >= _NOTABLE]
        words = f"{listing(strong)} of the variance" + " on average" * (len(some) > 1)
        if weak := [runs.inputs[j] for j in order if indices[j].max() < _NOTABLE]:
            words += f"; {listing(weak, 4)} hardly matter{'s' * (len(weak) == 1)}"
        if strong:
            yield _line("Inputs", words, 2)

    @cached_property
    def _parts(self) -> tuple[list[str], list[str]]:
        with blas_threads(len(self.record.runs.X)), np.errstate(all="ignore"):
            return [heading(title_of(self.record)), *self._accuracy()], [*self._inputs()]

    def lead(self) -> list[str]:
        """Return the title, the accuracy and the inputs that matter."""
        return [*self._parts[0], *self._parts[1]]

    def pieces(self, lines: int = _LINES) -> list[str]:
        """Return those, with the scales and as many warnings as there is room for."""
        record, (first, last) = self.record, map(list, self._parts)
        if len(record.groups) == 1 and (worth := worth_in_words(record.mixture)):
            first.append(_line("Coarser runs", worth, 1))
        groups = [record.groups[g] for g in spaced(np.arange(len(record.groups)), _CHECKED_OUTPUTS)]
        if scales := common_scales_in_words(groups, record.runs):
            last.append(_line("Scales", scales, 2))
        room, waiting = lines - len("\n".join(first + last).split("\n")) - 1, warnings_of(record)
        while waiting and room >= 3:
            first.append(_line("Warning", waiting.pop(0), min(room, _LINES)))
            room -= 1 + first[-1].count("\n")
        more = f"{counted(len(waiting), 'more warning')}, " * bool(waiting)
        return [*first, *last, _line("More", f"summary() has {more}the models and estimates", 1)]
