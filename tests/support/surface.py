"""The public names, their arguments, and the commands' options, as plain data."""

import importlib
import inspect
import re

import click

MODULES = ["", ".abundance", ".lifecycle", ".planning", ".timing"]


def arguments(function):
    """[name, kind, default] of each; a required one has the default None."""
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else re.sub(" at 0x.*", "", repr(p.default)),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def python_surface():
    """For each public name and member, its arguments, or None if it is not called."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"branchstan{suffix}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(item) if inspect.isfunction(item) else None
            if not inspect.isclass(item):
                continue
            if inspect.isfunction(item.__init__):
                found[path] = arguments(item.__init__)
            inherited = dir(BaseException) if issubclass(item, BaseException) else []
            for member in {*dir(item), *getattr(item, "__dataclass_fields__", ())} - {*inherited}:
                if not member.startswith("_"):
                    value = getattr(item, member, None)
                    is_called = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{path}.{member}"] = arguments(value) if is_called else None
    return found


def command_surface(command, path="branchstan"):
    """For each command: its arguments in order, and what each option takes."""
    options, positional = {}, []
    for parameter in command.params:
        takes = {
            "required": parameter.required,
            "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
            "repeats": parameter.multiple,
            "choices": sorted(getattr(parameter.type, "choices", ())),
        }
        if isinstance(parameter, click.Argument):
            positional.append(takes)
        else:
            options |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], takes)
    found = {path: {"arguments": positional, "options": options}}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            found |= command_surface(command.get_command(context, name), f"{path} {name}")
    return found
