"""What a program can see of the package: names, arguments, attributes and flags."""

import contextlib
import dataclasses
import inspect
import io
import json

import typer

import rpgcm_cvx as rp
from rpgcm_cvx.cli import app, main
from rpgcm_cvx.fitting.fitted import Fit


def arguments(function):
    """For each argument: its name, how it may be passed, and its default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def attributes(thing):
    """The public fields, properties and methods of a class or an instance."""
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted(name for name in {*dir(thing), *fields} if not name.startswith("_"))


def signatures():
    """The arguments of each public function and class. The constructors of results are internal."""
    names = {name: getattr(rp, name) for name in rp.__all__}
    names |= {f"cvx.{name}": getattr(rp.cvx, name) for name in rp.cvx.__all__}
    for owner, methods in {
        rp.Study: ["u", "core_matrix", "information", "item_information", "moments"],
        rp.Saturation: ["with_beta", "evaluate"],
        rp.Bayesian: ["over"],
        Fit: ["study"],
        rp.Maximin: ["over"],
    }.items():
        names |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in methods}
    return {
        name: None if _has_no_public_arguments(thing) else arguments(thing) for name, thing in names.items()
    }


def _has_no_public_arguments(thing):
    is_error = isinstance(thing, type) and issubclass(thing, Exception)
    return is_error or thing in (rp.Design, rp.Plan, rp.Certificate)


def flags():
    """For each command, its flags and whether each takes a value."""
    return {
        name: {
            flag: not getattr(option, "is_flag", False)
            for option in command.params
            for flag in option.opts
            if flag.startswith("-")
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(data, path=""):
    """Every key of a JSON value, with the keys above it."""
    if isinstance(data, list):
        return {found for entry in data for found in key_paths(entry, f"{path}[]")}
    if isinstance(data, dict):
        below = (key_paths(entry, f"{path}.{key}") for key, entry in data.items())
        return {f"{path}.{key}" for key in data}.union(*below)
    return set()


def printed_json(command, folder):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*(word.format(folder) for word in command.split()), "--json"]) == 0
    return json.loads(output.getvalue())
