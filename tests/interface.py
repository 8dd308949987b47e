"""bgasp's public interface as JSON, found through public paths alone, and what would break it.

Running this file records the importable bgasp in tests/data/interface, unless it is there already.
Given a word, it records under that word what the earlier records of that version lack.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import runpy
import sys
import types
import typing
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import typer

import bgasp

FOLDER = Path(__file__).parent / "data" / "interface"
PROTOCOLS = ("__call__", "__float__", "__getitem__", "__iter__", "__len__", "_repr_html_")
ONLY_RETURNED = "needs_private_objects"
"""Marks a class that no program can make, so that its constructor is free to change."""
METHOD_OPTIONS = ["starts", "draws", "tune", "chains", "target_accept", "power"]
OPTIONS = {
    "bgasp.fit": METHOD_OPTIONS,
    "bgasp.studies.Candidate": METHOD_OPTIONS,
    "bgasp.studies.prior_sensitivity": [*METHOD_OPTIONS, "seed", "noise", "workers", "drop_failed"],
}
"""What ``**options`` takes, where that is a closed list and so may be spelled out."""


def parameters(function):
    """Return each parameter's name and kind, and its default if it has one."""
    return [
        [each.name, each.kind.name.lower(), *[repr(each.default)][: each.default is not each.empty]]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def members(path, kind, sample=None):
    """Yield a class's public members, but not those that it has from another library."""
    ours = [each for each in kind.__mro__ if each.__module__.partition(".")[0] == "bgasp"]
    names = {name for each in ours for name in vars(each)} | set(getattr(sample, "__dict__", ()))
    if dataclasses.is_dataclass(kind):
        names |= {each.name for each in dataclasses.fields(kind)}
    for name in sorted(names):
        member = getattr(kind, name, None)
        is_method = isinstance(member, types.FunctionType | types.MethodType)
        if is_method and member.__module__.partition(".")[0] != "bgasp":
            continue
        if not name.startswith("_") or (name in PROTOCOLS and is_method):
            yield f"{path}.{name}", {"parameters": parameters(member)} if is_method else {}


def is_private(annotation):
    """Say whether a type is, or holds, one of bgasp's own that no public module offers."""
    home = getattr(annotation, "__module__", "").split(".")
    if isinstance(annotation, type) and home[0] == "bgasp":
        return not any(annotation is value for value in public().values())
    # A union may have a public choice.
    arguments = typing.get_args(annotation)
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return (all if is_union else any)(map(is_private, arguments))


def of_class(path, kind, sample, has_name=True):
    entry = {"bases": [each.__name__ for each in kind.__mro__ if each.__module__ == "builtins"]}
    if hasattr(kind, "_fields"):
        entry["unpacks_to"] = list(kind._fields)
    if has_name and not (issubclass(kind, Exception) and "__init__" not in vars(kind)):
        entry["parameters"] = parameters(kind)
        taken = inspect.signature(kind).parameters.values()
        if any(each.default is each.empty and is_private(each.annotation) for each in taken):
            entry[ONLY_RETURNED] = True
    return {path: entry, **dict(members(path, kind, sample))}


def samples():
    """Return objects, whose attributes a class does not show, and results that have no name."""
    from bgasp.sklearn import GaSPRegressor

    studies, x = bgasp.studies, np.linspace(0, 1, 10)
    y, process = np.sin(9 * x), studies.FromProcess(bgasp.GaSP(ranges=1), 4, 1)
    with warnings.catch_warnings(action="ignore"):
        emulator = bgasp.fit(x, y, method="mle")
        validation = emulator.validate(x[1:] - 0.05, np.sin(9 * (x[1:] - 0.05)))
        named = [
            emulator, validation, emulator.predict(x), process, studies.Candidate(),
            studies.FromSimulator(bgasp.simulators.line, 4), studies.FromTable(x, y),
            bgasp.diagnostics.Likelihood(emulator), bgasp.simulators.line,
            GaSPRegressor(method="map").fit(x[:, None], y),
        ]  # fmt: skip
        if propagate := getattr(bgasp.sensitivity, "propagate", None):
            named.append(propagate(emulator, x))
    return {type(each): each for each in named}, {
        "bgasp.Emulator.summary()": emulator.summary(),
        "bgasp.Validation.mahalanobis()": validation.mahalanobis,
        "bgasp.studies.FromProcess.draw()": process.draw(np.random.default_rng(0)),
    }


def public():
    """Return every public object by its path."""
    inside = [each.name for each in pkgutil.iter_modules(bgasp.__path__) if each.name[0] != "_"]
    modules = [bgasp, *(importlib.import_module(f"bgasp.{name}") for name in inside)]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }


def library():
    found, (named, nameless) = {"bgasp.__version__": {}}, samples()
    for path, value in public().items():
        if isinstance(value, type):
            found |= of_class(path, value, named.get(value))
        elif isinstance(value, bgasp.simulators.Simulator):
            found[path] = {"bounds": [[key, *pair] for key, pair in value.bounds.items()]}
        else:
            found[path] = {"parameters": parameters(value)} if callable(value) else {}
    for path, value in nameless.items():
        found |= of_class(path, type(value), value, False)
    return found


def of_command(path, command):
    found, position = {path: {"help": command.context_settings.get("help_option_names")}}, 0
    for each in command.params:
        entry = {
            "default": repr(each.default),
            "required": each.required,
            "values": 0 if getattr(each, "is_flag", False) else each.nargs,
            "repeats": each.multiple,
        }
        if each.param_type_name == "argument":
            found[f"{path} {each.name.upper()}"] = entry | {"position": position}
            position += 1
        else:
            for flags, sense in ((each.opts, True), (each.secondary_opts, False)):
                found |= {f"{path} {flag}": entry | {"sense": sense} for flag in flags}
    for name, each in getattr(command, "commands", {}).items():
        found |= of_command(f"{path} {name}", each)
    return found


def command_line():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        runpy.run_module("bgasp", run_name="__main__")
    return of_command("bgasp", typer.main.get_command(call.call_args.args[0]))


def signature_breaks(old, new, options):
    """Yield the ways in which a call that suited the old parameters could go wrong."""

    def of_kind(parameters, *kinds):
        return [each for each in parameters if each[1] in kinds]

    in_order = ("positional_only", "positional_or_keyword")
    before, now = of_kind(old, *in_order), of_kind(new, *in_order)
    # A parameter that had no default may gain one.
    kept = [each[: len(was)] for was, each in zip(before, now, strict=False)]
    if kept != before or (of_kind(old, "var_positional") and len(now) != len(before)):
        yield f"positional parameters were {before}, and are {now}"
    by_name = {each[0]: each for each in of_kind(new, "positional_or_keyword", "keyword_only")}
    for name, _, *default in of_kind(old, "keyword_only"):
        if name not in by_name or (default and by_name[name][2:] != default):
            yield f"{name} is gone, or its default is no longer {default}"
    for name, _, *default in of_kind(new, *in_order, "keyword_only"):
        if not default and name not in (each[0] for each in old):
            yield f"{name} is new and has no default"
    if of_kind(old, "var_positional") and not of_kind(new, "var_positional"):
        yield "*arguments is gone"
    spelled_out = options and set(options) <= set(by_name)
    if of_kind(old, "var_keyword") and not (of_kind(new, "var_keyword") or spelled_out):
        yield "**options is gone, and not all of them are spelled out"


def breaks(released, current):
    """Return a line for each change that could break a user's script."""
    found = [f"{path} is gone" for path in released if path not in current]
    for path, entry in current.items():
        if path not in released:
            if entry.get("required") and path.rpartition(" ")[0] in released:
                found.append(f"{path} is new and required")
            continue
        if "parameters" in entry and not released[path]:
            found.append(f"{path} has become a method")
        if entry.get("repeats") and released[path].get("repeats") is False:
            # A flag that learns to repeat keeps its meaning, if its default is a list of that one.
            entry = entry | {"repeats": False, "default": entry["default"].strip("[]")}
        for key, old in released[path].items():
            new = entry.get(key)
            if key in ("parameters", ONLY_RETURNED) and ONLY_RETURNED in released[path]:
                continue
            if key == "parameters" and new is not None:
                found += [f"{path}: {why}" for why in signature_breaks(old, new, OPTIONS.get(path))]
            elif key == "bases" and new:
                found += [f"{path} is no longer a {each}" for each in old if each not in new]
            elif new != old and (key, new) != ("required", False):
                found.append(f"{path}: {key} was {old}, and is {new}")
    return found


def record(word=None):
    entries, name = (library() | command_line()).items(), bgasp.__version__
    if word:
        earlier = [json.loads(path.read_text()) for path in FOLDER.glob(f"{name}*.json")]
        entries = [(k, v) for k, v in entries if all(each.get(k) != v for each in earlier)]
        name += f"-{word}"
    with (FOLDER / f"{name}.json").open("x") as file:
        lines = (f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in entries)
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(*sys.argv[1:])
