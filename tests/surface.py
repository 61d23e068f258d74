"""Describe the public surface of whichever beamee is imported.

After a release, `python tests/surface.py > tests/data/surface/NAME.json` pins what it added.
"""

import inspect
import json
from importlib import import_module
from pkgutil import resolve_name

import typer

import beamee
from beamee.cli import app_for

MODULES = {
    "beamee": beamee.__all__,
    "beamee.channels": ["estimate", "concentration"],
    "beamee.objectives": beamee.objectives.__all__,
    "beamee.plots": import_module("beamee.plots").__all__,
    "beamee.validation": beamee.validation.__all__,
    "beamee.reference.ergodic": ["draw_samples", "solve_ergodic"],
}
# Of these classes, only Problem can be imported under a public name.
METHODS = {
    "beamee.Problem": ["replace", "for_sum_rate", "default_start"],
    "beamee.plots.explorer.page.Explorer": ["save"],
    "beamee.validation.judge.comparison.Comparison": [
        "summary",
        "details",
        "plot_ee",
        "plot_accuracy",
        "figure",
        "save",
    ],
    "beamee.validation.judge.regression.Regression": ["details"],
    "beamee.validation.judge.report.Conformance": [
        "details",
        "plot_shortfall",
        "save",
        "as_dict",
        "junit",
    ],
}


def public():
    """Every public object and method, by its full name."""
    names = [f"{owner}.{name}" for owner, names in (MODULES | METHODS).items() for name in names]
    return {name: resolve_name(name) for name in names}


def arguments(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def calls():
    found = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module, names in MODULES.items()
        for name in names
        if name not in ("InputError", "Status", "BASELINES", "objectives")
    }
    for name in METHODS["beamee.Problem"]:
        found[f"beamee.Problem.{name}"] = getattr(beamee.Problem, name)
    return {name: arguments(function) for name, function in found.items()}


def commands(group=None, prefix="beamee"):
    group = group or typer.main.get_command(app_for([]))
    found = {prefix: {}}
    positional = [p for p in group.params if not p.opts[0].startswith("-")]
    for parameter in group.params:
        names = parameter.opts + parameter.secondary_opts
        if parameter in positional:
            names = [f"argument {positional.index(parameter) + 1}"]
        default = "required" if parameter.required else repr(parameter.default)
        found[prefix] |= dict.fromkeys(names, default)
    for name, command in getattr(group, "commands", {}).items():
        found |= commands(command, f"{prefix} {name}")
    return found


def describe():
    return {"calls": calls(), "commands": commands(), "statuses": sorted(beamee.Status)}


if __name__ == "__main__":
    parts = [
        f" {json.dumps(part)}: "
        + json.dumps(content)
        .replace('], "beamee', '],\n  "beamee')
        .replace('}, "beamee', '},\n  "beamee')
        for part, content in describe().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
