"""What `Emulator.loo`, `Emulator.cross_validate` and `Emulator.validate` return."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bgasp._base.arguments import counted, listing, output_position
from bgasp._base.display import as_html, labelled_line, paragraph
from bgasp._base.types import Array
from bgasp._data.tables import stacked_by_output
from bgasp._validation.joint import Mahalanobis
from bgasp._validation.output import OutputCheck

_FIGURES = {
    "rmse": "RMSE",
    "q2": "Q²",
    "coverage": "coverage",
    "interval_length": "interval length",
    "crps": "CRPS",
    "log_score": "log score",
    "jrse": "JRSE",
    "rbci": "RBCI",
    "alci": "ALCI",
}
_MOST_OUTPUTS = 6


class Checks(NamedTuple):
    """The record of a validation: each output's check, and the runs' labels."""

    by_output: tuple[OutputCheck, ...]
    outputs: tuple[str, ...]
    labels: pd.Index
    flat: bool

    def only(self) -> OutputCheck:
        """Return the check of the one output."""
        if len(self.outputs) > 1:
            raise ValueError(f"this is about one output; use validation[{self.outputs[0]!r}]")
        return self.by_output[0]

    @property
    def title(self) -> str:
        """Words for which runs were predicted."""
        ways = {check.how for check in self.by_output}
        how = ways.pop() if len(ways) == 1 else "left out, in the way that each output needs"
        return f"On {counted(len(self.labels), 'run')} {how}"

    @property
    def weakest_first(self) -> list[int]:
        """The outputs' places, from the least to be relied on."""
        ranks = [
            (check.verdict.sound, np.nan_to_num(check.q2, nan=1.0)) for check in self.by_output
        ]
        return sorted(range(len(ranks)), key=ranks.__getitem__)

    def by_run(self, check: OutputCheck, values: Array) -> Array:
        """Return one output's values at every run, with NaN where that output failed."""
        if len(values) == len(self.labels):
            return values
        return np.asarray(pd.Series(values, check.labels).reindex(self.labels))


def checks_of(validation: "Validation") -> Checks:
    """Return what a validation is made of, for pictures and pages."""
    return validation._checks  # noqa: SLF001


def _figure(name: str, meaning: str) -> Any:
    def gather(self: "Validation") -> float | Array:
        checks = self._checks
        values = [getattr(check, name) for check in checks.by_output]
        if np.ndim(values[0]):
            values = list(map(checks.by_run, checks.by_output, values))
        return copy.copy(values[0]) if checks.flat else np.stack(values, axis=-1)

    return property(gather, doc=meaning)


class Validation:
    """An emulator's predictions beside runs that it has not seen. Printing it gives the verdict.

    Figures are numbers if y had one axis, and have a last axis for the outputs if it had two.
    ``validation["name"]`` is one output's.

    Examples
    --------
    >>> x = np.linspace(0, 1, 15)
    >>> bgasp.fit(x, np.sin(6 * x)).loo().q2 > 0.99
    True
    """

    __module__ = "bgasp"

    def __init__(self, checks: Checks) -> None:
        self._checks, self.outputs = checks, checks.outputs

    rmse: float | Array = _figure("rmse", "The root mean squared error.")
    q2: float | Array = _figure("q2", "1 - MSE / the variance of the runs' outputs.")
    coverage: float | Array = _figure("coverage", "The share of runs inside their intervals.")
    interval_length: float | Array = _figure("interval_length", "The intervals' mean length.")
    crps: float | Array = _figure(
        "crps", "The mean continuous ranked probability score; lower is better."
    )
    log_score: float | Array = _figure(
        "log_score", "The mean log predictive density; higher is better."
    )
    jrse: float | Array = _figure("jrse", "The MUCM report's JRSE: see `bgasp.diagnostics.jrse`.")
    rbci: float | Array = _figure("rbci", "The MUCM report's RBCI: the coverage of 95% intervals.")
    alci: float | Array = _figure(
        "alci", "The MUCM report's ALCI as it is tabled: the mean standard deviation."
    )
    standardised_errors: Array = _figure("standardised_errors", "Each run's error over its sd.")

    def __getitem__(self, output: str | int) -> "Validation":
        """Return the validation of one output, given by name or position."""
        check = self._checks.by_output[j := output_position(output, self.outputs)]
        return Validation(Checks((check,), (self.outputs[j],), pd.Index(check.labels), True))

    __iter__ = None

    @property
    def mahalanobis(self) -> Mahalanobis | None:
        """One output's ``distance``, its ``reference`` distribution and its ``p_value``.

        It takes up to 300 evenly spaced held-out runs. Leave-one-out has None: there the distance
        is fixed by the estimate of the variance.
        """
        joint = self._checks.only().joint
        return None if joint is None else joint.mahalanobis

    @property
    def pivoted_errors(self) -> "pd.Series | None":
        """One output's pivoted Cholesky errors by run, in pivoting order; None like `mahalanobis`.

        Large early ones point to a wrong variance, and large late ones to wrong ranges or kernel.
        """
        joint = self._checks.only().joint
        return joint and pd.Series(joint.errors, self._checks.labels[joint.order], copy=True)

    @property
    def verdict(self) -> str:
        """Whether the emulator is accurate and its error bars hold, in plain words."""
        verdicts = [check.verdict for check in self._checks.by_output]
        if len(verdicts) == 1:
            return verdicts[0].words
        order = self._checks.weakest_first
        weak, first = [self.outputs[j] for j in order if not verdicts[j].sound], order[0]
        lead = f"The weakest output is {self.outputs[first]}. {verdicts[first].words}"
        if not weak:
            return f"{lead} Every output is accurate."
        rest = f" Take care with {listing(weak[1:])} too." * (len(weak) > 1)
        sound = len(verdicts) - len(weak)
        return f"{lead}{rest} Of {len(verdicts):,} outputs, {sound:,} can be relied on."

    def scores(self) -> pd.DataFrame:
        """Return the figures and the verdict, with a row for each output."""
        rows = [
            {name: getattr(check, name) for name in _FIGURES} | {"verdict": check.verdict.words}
            for check in self._checks.by_output
        ]
        return pd.DataFrame(rows, pd.Index(self.outputs, name="output"))

    def to_frame(self) -> pd.DataFrame:
        """Return each run's ``actual`` output, its prediction and its ``standardised_error``."""
        names = ["actual", "mean", "sd", "low", "high", "standardised_error"]
        frames = [
            pd.DataFrame(
                np.column_stack([c.y, c.mean, c.sd, c.low, c.high, c.standardised_errors]),
                pd.Index(c.labels, name="run"),
                names,
            )
            for c in self._checks.by_output
        ]
        return stacked_by_output(frames, self.outputs, self._checks.flat)

    def _pieces(self) -> list[str]:
        lines: list[str] = [paragraph(f"{self._checks.title}: {self.verdict}")]
        for j in self._checks.weakest_first[:_MOST_OUTPUTS]:
            name, check = self.outputs[j], self._checks.by_output[j]
            if len(self.outputs) > 1:
                lines += ["", paragraph(f"{name}: {check.verdict.words}")]
            shown = {label: f"{getattr(check, key):.4g}" for key, label in _FIGURES.items()}
            if check.joint:
                distance, reference, p = check.joint.mahalanobis
                usual = "{:.3g} to {:.3g}".format(*reference.interval(0.95))
                shown["Mahalanobis"] = f"{distance:.4g} (usual: {usual}; p = {p:.2g})"
            lines += [labelled_line(label, text, 16) for label, text in shown.items()]
        if len(self.outputs) > _MOST_OUTPUTS:
            lines += ["", f"{len(self.outputs) - _MOST_OUTPUTS:,} more outputs are in scores()"]
        return lines

    def __repr__(self) -> str:
        return "\n".join(self._pieces())

    def _repr_html_(self) -> str:
        return as_html(self._pieces())
