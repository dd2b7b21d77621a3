"""Describes the public names, their arguments and the command's flags as plain data, to compare releases."""

import dataclasses
import inspect

import click

import gpudepth
from gpudepth.cli import command


def arguments(function):
    """Each argument's kind and, if it has one, its default, in order."""
    return {
        name: {"kind": parameter.kind.name}
        | ({} if parameter.default is parameter.empty else {"default": repr(parameter.default)})
        for name, parameter in inspect.signature(function).parameters.items()
    }


def _members(kind):
    """The public fields, properties and methods that we wrote. A method comes with its arguments."""
    members = {field.name: None for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for base in kind.__mro__:
        if base.__module__.startswith("gpudepth"):
            members |= {name: arguments(own) if inspect.isfunction(own) else None for name, own in vars(base).items()}
    kept = ("__geo_interface__", "__len__") + ("__init__",) * (not dataclasses.is_dataclass(kind))
    return {name: own for name, own in members.items() if not name.startswith("_") or name in kept}


def names():
    described = {}
    for module in (gpudepth, gpudepth.plot, gpudepth.render, gpudepth.learn):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
                described[f"{module.__name__}.{name}"] = {"bases": bases, "members": _members(value)}
            else:
                described[f"{module.__name__}.{name}"] = {"arguments": arguments(value)}
    return described


def _flag(parameter):
    facts = parameter.to_info_dict()
    default = facts["default"]
    return {
        "spellings": [*parameter.opts, *parameter.secondary_opts],
        "default": list(default) if isinstance(default, tuple) else default,
        "required": parameter.required,
        "takes_value": not facts.get("is_flag", False),
        "choices": list(getattr(parameter.type, "choices", [])),
    }


def commands(group=command, path="gpudepth"):
    described = {path: {parameter.opts[-1]: _flag(parameter) for parameter in group.params}}
    if isinstance(group, click.Group):
        context = click.Context(group)
        for name in group.list_commands(context):
            described |= commands(group.get_command(context, name), f"{path} {name}")
    return described
