"""An emulator in words: its model, the choices made for the user, and its diagnostics."""

from collections.abc import Iterator

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.display import figures, heading, labelled_line
from bgasp._fitted.concerns import warnings_of
from bgasp._fitted.fidelity_words import links_in_words, worth_in_words
from bgasp._fitted.kind_words import kinds_in_words, likeness_in_words
from bgasp._fitted.noise_words import gradients_in_words, noise_in_words
from bgasp._fitted.record import FitRecord
from bgasp._fitted.scale_words import scales_in_words
from bgasp._inference.result import FROM_PYMC, Fit
from bgasp._predictive.joined import Group
from bgasp._predictive.linear_sum import components_in
from bgasp._process.absent import MembersPrior, OwnModel
from bgasp._process.model import Model, own_model, short_name
from bgasp._process.predictor import PLUG_IN
from bgasp.nuggets import LowerBound
from bgasp.priors import JointlyRobust

METHOD_NAMES = {
    "map": "posterior mode",
    "laplace": "Laplace approximation",
    "nuts": "NUTS",
    "metropolis": "random-walk Metropolis",
    "mle": "maximum likelihood",
    "cv": "cross-validation",
    "variogram": "variogram fit",
    FROM_PYMC: "your PyMC model",
}
_REFINED = {None: "", "hmc": " refined by Hamiltonian Monte Carlo", "importance": ", resampled"}
_DIAGNOSTICS = {
    "pareto_k": "Pareto k {:.2f}",
    "efficiency": "effective draws {:.0%}",
    "flat_directions": "flat directions {}",
    "r_hat": "R-hat {:.3f}",
    "ess_bulk": "bulk ESS {:.0f}",
    "divergences": "divergences {}",
    "acceptance": "acceptance {:.0%}",
    "iterations": "iterations {}",
    "interpolation_accuracy": "interpolation accuracy {:.2f}",
    "failed_factorisations": "failed factorisations {}",
}
_UNLESS_ZERO = {
    "indefinite": "curvature indefinite",
    "rejected_draws": "draws replaced {}",
    "power": "power {:.3g}",
}
_MOST_OUTPUTS = 6


def _word(argument: str, model: Model) -> str:
    value = short_name(argument, getattr(model, argument))
    value = value.prior if isinstance(value, MembersPrior) else value
    return getattr(value, "__name__", "a function") if callable(value) else str(value)


def model_in_words(model: Model) -> str:
    """Describe everything but the prior."""
    nugget = {
        "0.0": "no nugget",
        "estimate": "estimated nugget",
        "varying": "varying nugget",
        "lower_bound": "lower-bound nugget",
    }
    words = [
        "a kernel function"
        if callable(model.kernel)
        else f"{_word('kernel', model)} {model.structure} kernel",
        f"{_word('trend', model)} trend",
        nugget.get(_word("nugget", model), f"nugget {_word('nugget', model)}"),
    ]
    if names := getattr(model.nugget, "inputs", None):
        words[-1] = f"nugget varying with {listing(names)}"
    learned = model.transform == "estimate"
    extras = {
        "a mean with parameters": own_model(model).mean is not None,
        "latent at the runs": own_model(model).latent,
        "a learned direction": model.direction is not None,
        "learned likeness of levels": model.likeness == "estimate",
        "warped inputs": model.warp is not None,
        f"{'warped' if learned else model.transform} outputs": model.transform is not None,
        counted(len(model.active or ()), "active input"): model.active is not None,
        "fixed ranges": model.ranges is not None,
        f"max_range {model.max_range}": model.max_range is not None,
        "shared ranges": model.shared,
        counted(model.neighbours or 0, "neighbour"): model.neighbours is not None,
    }
    return ", ".join(words + [word for word, applies in extras.items() if applies])


def _prior_in_words(fit: Fit) -> str:
    gp = fit.gp
    if isinstance(gp.model.prior, OwnModel):
        return "that of your PyMC model"
    if callable(gp.model.kernel) and not gp.parameters.estimates("nugget"):
        return "that of the kernel function"
    words = "none" if fit.method in PLUG_IN else _word("prior", gp.model)
    if isinstance(gp.model.prior, JointlyRobust) and fit.method not in PLUG_IN:
        words = f"jointly robust (a = {gp.prior.a:g}, b = {gp.prior.b:.3g})"
    if callable(gp.model.kernel):
        return f"that of the kernel function, and for the nugget {words}"
    shortest, longest = np.exp(-gp.parameters.support[::-1, gp.parameters.part("ranges")])
    if np.isfinite(longest).any():
        words += f"; ranges within {shortest.min():.3g} to {longest.max():.3g} times the span"
    return words


def _method_in_words(fit: Fit, used: int) -> str:
    if fit.draws is None:
        name = "posterior centre" if fit.method == "laplace" else METHOD_NAMES[fit.method]
        return name if fit.gp.parameters.count else "nothing to estimate"
    chains, draws, _ = fit.scaled_draws.shape
    name = METHOD_NAMES[fit.method] + _REFINED[fit.report.get("refine")]
    words = f"{name}, {f'{chains} chains of ' * (chains > 1)}{draws:,} draws"
    return words + f" ({used} used to predict)" * (used < chains * draws)


def _estimates(fit: Fit) -> str:
    gp, predictor = fit.gp, fit.predictor()
    table: dict[str, list[float]] = {}
    # These are shown as they are in force, which the predictor works out.
    derived = {"variance", *["nugget"] * isinstance(gp.model.nugget, LowerBound)}
    for name, block in gp.parameters.blocks.items():
        if (block.estimated or block.given is not None) and name not in {
            *derived,
            "positions",
            "noise_shape",
        }:
            rows = [np.ravel(fit.estimate[name])]
            if fit.draws is not None:
                rows += list(
                    np.quantile(fit.draws[name].reshape(-1, block.size), [0.025, 0.975], 0)
                )
            table |= dict(zip(block.labels(" "), np.transpose(rows).tolist(), strict=True))
    if "nugget" in derived:
        table["nugget"] = [predictor.conditioned.nugget]
    if len(predictor.sigma) == 1:
        table["variance"] = [predictor.sigma[0] ** 2]
        terms = zip(gp.trend.terms, predictor.coefficients[0], strict=True)
        table |= {f"trend {name}": [value] for name, value in terms}
    return figures(["estimate"] + ["2.5%", "97.5%"] * (fit.draws is not None), table)


def _members(group: Group) -> Iterator[str]:
    priors = {member.model.prior for member in group.members}
    yield labelled_line("Average of", counted(len(group.members), "model"))
    for member in group.members:
        prior = f", {_word('prior', member.model)} prior" * (len(priors) > 1)
        yield labelled_line(f"{member.weight:>10.0%}", model_in_words(member.model) + prior)


def _many_runs_in_words(fit: Fit) -> str:
    gp, words = fit.gp, []
    if gp.detail:
        words.append(
            f"the members hold {len(gp.runs.X):,} that spread over the box; the others "
            "correct the predictions near them"
        )
    if runs := fit.report.get("estimated_from"):
        words.append(f"parameters estimated from {runs:,} of them")
    if fit.report.get("ranges_halved"):
        words.append("ranges then halved, which loses less to rounding error")
    if arrangement := gp.arrangement:
        words.append(f"each point is predicted from its {gp.model.neighbours:,} nearest")
        if arrangement.backbone:
            part = f"{arrangement.share:.0%} of the way " * (arrangement.share < 1)
            words[-1] += f", which correct {part}an exact fit to {arrangement.backbone:,}"
    return "; ".join(words)


def _describe(group: Group) -> Iterator[str]:
    if worth := worth_in_words(group.mixture):
        yield labelled_line("Coarser runs", worth)
        yield labelled_line("Links", f"{links_in_words(group.mixture)}; the first is made of:")
    group = group.modelled
    fit = group.heaviest.fit
    if fit.gp.exact.all():
        yield labelled_line(
            "Exact", "constant, or fitted exactly by the trend; predicted without error"
        )
        return
    share, linear_sum = components_in(group.mixture)
    if linear_sum:
        count = counted(len(linear_sum.scores.mixtures), "principal component")
        words = f"{share:.0%} of the weight is on {count} of the outputs; the rest is on:"
        yield labelled_line("Components", words)
    if len(group.members) == 1:
        yield labelled_line("Model", model_in_words(fit.gp.model))
    else:
        yield from _members(group)
    yield labelled_line(
        "Interpolates",
        "yes" if group.mixture.interpolates else "no: it allows for noise in the runs",
    )
    if many := _many_runs_in_words(fit):
        yield labelled_line("Many runs", many)
    if gradients := gradients_in_words(group):
        yield labelled_line("Gradients", gradients)
    if noise := noise_in_words(group):
        yield labelled_line("Noise", noise)
    if scales := scales_in_words(group):
        yield labelled_line("Scales", scales)
    if likeness := likeness_in_words(group):
        yield labelled_line("Levels", likeness)
    if correction := group.heaviest.correction:
        factor, df, of_noise, levels = correction
        words = f"scaled by {factor:.2f} to fit leave-one-out errors; tails of at most {df:g} df"
        if of_noise != 1:
            words = (
                f"scaled by {of_noise**-0.5:.2f}, apart from the noise; tails of at most {df:g} df"
            )
        runs = group.heaviest.runs
        for j, factors in levels:
            pairs = zip(runs.kinds.levels[runs.inputs[j]], factors, strict=True)
            wider = [f"{f:.2g} times that at {runs.inputs[j]} = {v}" for v, f in pairs if f > 1.2]
            words += f"; {listing(wider, 3)}" * bool(wider)
        yield labelled_line("Spread", words)
    if len(group.members) > 1:
        yield "  The rest describes the heaviest model."
    yield labelled_line("Prior", _prior_in_words(fit))
    yield labelled_line("Method", _method_in_words(fit, len(group.heaviest.draws)))
    jitter = fit.gp.jitter
    yield labelled_line("Jitter", f"{jitter:.1e} of the variance" if jitter else "none")
    shown = _DIAGNOSTICS | {key: text for key, text in _UNLESS_ZERO.items() if fit.report.get(key)}
    if found := [text.format(fit.report[key]) for key, text in shown.items() if key in fit.report]:
        yield labelled_line("Diagnostics", ", ".join(found))
    yield _estimates(fit)


def size_in_words(record: FitRecord) -> str:
    """Return how many runs, sites and inputs there are."""
    runs, coarser = record.runs, [level.runs for level in record.levels[-2::-1]]
    sites = f" at {counted(len(runs.X), 'site')}" * bool(runs.observed.replicates)
    count = len(runs.observed.values)
    words = f"{counted(count, 'run')}{sites} of {counted(len(runs.inputs), 'input')}"
    if not runs.fidelity:
        return words
    finest, *others = runs.fidelity.levels[::-1]
    counts = (
        f"{len(own.observed.values):,} at {v}" for own, v in zip(coarser, others, strict=True)
    )
    return f"{words} at {runs.fidelity.name} = {finest}, with {listing(counts)}"


def title_of(record: FitRecord) -> str:
    """Say what was emulated, and from how many runs."""
    return f"Emulator of {listing(record.runs.outputs, 4)} from {size_in_words(record)}"


def details(record: FitRecord) -> list[str]:
    """Return the members, estimates, diagnostics, notes and warnings."""
    runs, groups, lines = record.runs, record.groups, list[str]()
    for group in groups[:_MOST_OUTPUTS]:
        names = listing((runs.outputs[j] for j in group.outputs), 4)
        lines += ["", heading(f"The model of {names}")]
        lines += _describe(group)
    if rest := groups[_MOST_OUTPUTS:]:
        count = counted(sum(len(group.outputs) for group in rest), "more output")
        lines += ["", f"{count}: emulator[name].summary() describes any one"]

    notes = [*kinds_in_words(runs), *runs.notes, *runs.explored.shape.notes()]
    if exact := [group.heaviest for group in groups if group.heaviest.is_exact]:
        names = listing(name for member in exact for name in member.runs.outputs)
        notes.append(f"Predicted exactly, being constant or no more than the trend: {names}.")
    if runs.observed.has_known_noise:
        notes.append("The runs have known noise, which predictions leave out.")
    closing = [labelled_line("Note", note) for note in notes]
    closing += [labelled_line("Warning", message) for message in warnings_of(record)]
    return [*lines, *[""] * (bool(closing) and len(runs.outputs) > 1), *closing]
