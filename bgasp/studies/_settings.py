"""What a user told one of bgasp's objects, read back through its public members alone."""

import inspect
from typing import Any

from bgasp import designs, kernels, nuggets, priors, simulators, trends
from bgasp._api.automatic import Automatic
from bgasp._api.gasp import GaSP
from bgasp.studies._candidates import Candidate
from bgasp.studies._truths import FromProcess, FromSimulator, FromTable

_KINDS = [Automatic, GaSP, Candidate, FromProcess, FromSimulator, FromTable] + [
    getattr(module, name)
    for module in (kernels, nuggets, priors, trends)
    for name in module.__all__
]
_BUILT_IN = {name: getattr(each, name) for each in (designs, simulators) for name in each.__all__}


def is_ours(definition: Any) -> bool:
    """Say whether a class or a function is part of bgasp."""
    return str(definition.__module__).partition(".")[0] == "bgasp"


def kind_of(value: Any) -> type | None:
    """Return the public class whose arguments describe a value, if there is one."""
    if is_ours(type(value)) and issubclass(GaSP, type(value)):
        return GaSP
    return next((kind for kind in type(value).__mro__ if kind in _KINDS), None)


def built_in_name(value: Any) -> str | None:
    """Return the public name of one of bgasp's own simulators or designs."""
    return next((name for name, each in _BUILT_IN.items() if each is value), None)


def changed_settings(value: Any, kind: type) -> dict[str, Any]:
    """Return the arguments that would make a value again, without those at their defaults."""
    if kind is Candidate:
        given = {"model": value.model, "method": value.method, "intervals": value.intervals}
        given |= value.options
        defaults = vars(Candidate())
    else:
        parameters = inspect.signature(kind).parameters
        given = {name: getattr(value, name) for name in parameters}
        defaults = {name: each.default for name, each in parameters.items()}
        if not any(each is inspect.Parameter.empty for each in defaults.values()):
            # A default such as "matern52" is kept as the object that it is short for.
            blank = kind()
            defaults = {name: getattr(blank, name) for name in parameters}
    return {
        name: each
        for name, each in given.items()
        if not (type(each) is type(default := defaults.get(name)) and each == default)
    }
