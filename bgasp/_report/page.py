"""One self-contained page, with what a user must know first."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from html import escape

import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from bgasp import __version__, plots, sensitivity
from bgasp._api.emulator import Emulator, record_of
from bgasp._base.display import as_html, summary_of
from bgasp._base.workers import track
from bgasp._data.box import box_of
from bgasp._fitted.summary import details, title_of
from bgasp._validation.overview import LEAST_Q2, Overview
from bgasp._validation.result import Validation, checks_of
from bgasp.plots._curves import is_curve
from bgasp.sensitivity._assumptions import doubts_about

_MOST_OUTPUTS, _LEAD_LINES = 6, 1000
_WEAK = "Take care"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
  color: #1c2126; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5d9dd }
.verdict { padding: 1rem; border-left: 6px solid #2e7d32; background: #eef7ee; font-size: 1.1rem }
.verdict.weak { border-color: #c75b00; background: #fff4e8 }
td.weak { color: #9c4700; font-weight: bold }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #e3e6e9 }
.wide, .bgasp, pre { overflow-x: auto }
.lead { padding: .5rem 1rem; border-left: 6px solid #2e7d32; background: #eef7ee }
.lead.weak { border-color: #c75b00; background: #fff4e8 }
.lead th, .lead td { border: 0; padding: .25rem 1rem .25rem 0 }
.lead td:not([style]) { white-space: nowrap }
@media (max-width: 34rem) {
  h1 { font-size: 1.4rem } .lead { font-size: .85rem; padding: .5rem }
  .bgasp tr:has(td[style]) > * { display: block; border: 0; padding: .1rem 0 }
}
pre { background: #f5f6f7; padding: 1rem; font-size: .85rem }
figure { margin: 1.5rem 0 } img { max-width: 100% } figcaption, .aside { color: #555e66 }
"""
_COLUMNS = {
    "rmse": "Typical error (RMSE)",
    "q2": "Variance explained (Q²)",
    "coverage": "Coverage",
    "interval_length": "Interval length",
}


def _picture(figure: Figure, caption: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=100, metadata={"Software": None})
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    words = escape(caption)
    return f'<figure><img src="{source}" alt="{words}"><figcaption>{words}</figcaption></figure>'


def _table(frame: pd.DataFrame) -> str:
    html = frame.rename_axis(None).to_html(border=0, float_format="{:.4g}".format, na_rep="")
    return f'<div class="wide">{html}</div>'


def _verdict(validation: Validation, reword: Callable[[str], str]) -> str:
    weak = "" if all(check.verdict.sound for check in checks_of(validation).by_output) else " weak"
    return f'<p class="verdict{weak}">{escape(reword(validation.verdict))}</p>'


def _about(emulator: Emulator, validation: Validation) -> Iterator[str]:
    if checks_of(validation).only().exact:
        return
    yield "<h3>Is it right?</h3>"
    yield _picture(plots.predicted(validation), "Predictions should lie on the diagonal.")
    yield _picture(
        plots.errors(validation),
        "Most errors should lie in the shaded bands, and follow the diagonal without a pattern.",
    )
    yield "<h3>What does it say?</h3>"
    yield _picture(plots.fit(emulator), "The emulator and its uncertainty.")
    if not checks_of(validation).only().q2 >= LEAST_Q2:
        yield "<p>It explains too little of this output to say which inputs matter.</p>"
    elif (shape := record_of(emulator).runs.explored.shape).warnings():
        why = "inputs are tied" if shape.ties else "runs vary one input at a time"
        yield f"<p>The {why}, so they cannot show how much each input matters.</p>"
    elif len(emulator.inputs) > 1:
        indices = sensitivity.sobol(emulator, seed=0)
        yield "<h3>Which inputs matter?</h3>"
        runs = record_of(emulator).runs
        for doubt in doubts_about(runs, box_of(runs, None), None):
            yield f"<p><b>Warning:</b> {escape(doubt)}</p>"
        yield _picture(
            plots.sobol(indices), "Sobol indices over the runs' box, with 95% intervals."
        )
        yield _table(indices[["first", "total"]].round(3))
        yield _picture(
            plots.main_effects(sensitivity.main_effects(emulator, seed=0)),
            "How the output moves with each input, averaged over the others.",
        )


def page(
    emulator: Emulator,
    validation: Validation,
    outputs: Sequence[int] = (),
    answer: Sequence[str] = (),
    draw: Callable[[], Figure] | None = None,
    reword: Callable[[str], str] = str,
) -> str:
    """Return the HTML, which loads nothing from elsewhere and has no script.

    It has pictures of some ``outputs``, or else of the weakest. Any ``answer`` has a heading and
    then its lines. ``reword`` turns advice into the caller's terms.
    """
    checks, record, names = checks_of(validation), record_of(emulator), emulator.outputs
    title, overview = (
        escape(title_of(record)),
        Overview(record, validation).pieces(_LEAD_LINES)[1:-1],
    )
    figures = [[getattr(check, key) for key in _COLUMNS] for check in checks.by_output]
    table = pd.DataFrame(figures, names, list(_COLUMNS.values()))
    table["Verdict"] = ["" if check.verdict.sound else _WEAK for check in checks.by_output]
    weak = " weak" * (_WEAK in {*table["Verdict"]})
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<div class="lead{weak}">{reword(as_html(overview))}</div>',
        '<p class="aside">The check says nothing of inputs beyond those of the runs.</p>',
    ]
    if answer:
        parts += [f"<h2>{escape(answer[0])}</h2>", reword(as_html(answer[1:]))]
    if draw:
        parts.append(_picture(draw(), answer[0]))
    parts += [
        "<h2>Accuracy</h2>",
        _table(table.iloc[checks.weakest_first]).replace(
            f"<td>{_WEAK}</td>", f'<td class="weak">{_WEAK}</td>'
        ),
    ]
    if is_curve(emulator):
        parts += [
            "<h2>All the outputs</h2>",
            _picture(plots.predicted(validation), "The actual curves should lie in the bands."),
            _picture(plots.errors(validation), "The errors and the coverage along the outputs."),
            _picture(plots.fit(emulator), "How the curve changes with each input."),
        ]
    shown = list(outputs) or checks.weakest_first[:_MOST_OUTPUTS]
    if len(shown) < len(names) and not outputs:
        parts.append(f'<p class="aside">The {len(shown)} weakest outputs follow.</p>')
    for j in track(shown, len(shown), "Report", None):
        if len(names) > 1:
            parts += [f"<h2>{escape(names[j])}</h2>", _verdict(validation[j], reword)]
        parts += _about(emulator[j], validation[j])
    parts += [
        f"<h2>Details</h2><pre>{escape(summary_of(details(record)).strip())}</pre>",
        f"<pre>{escape(reword(repr(validation)))}</pre>",
        # The command knows a page that it may replace by this ending.
        f'<p class="aside">Made by bgasp {__version__}.</p></body></html>',
    ]
    return "\n".join(parts)
