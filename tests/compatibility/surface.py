"""All that a program can name, one line for each: Python names, commands, flags and settings keys."""

import dataclasses
import dis
import inspect
from enum import Enum
from functools import cached_property
from importlib import import_module
from itertools import count
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

from roadrate.jobs import Settings
from roadrate.jobs.cli import app
from roadrate.lake.readers.vocabulary import SAMPLE_NAMES

FOLDERS = ("common", "features", "jobs", "jobs.studies", "lake", "models", "simulator")
IN_THE_MANUAL = {
    "jobs.bill": ["bill"],
    "jobs.explain": ["explain_policy", "explain_book"],
    "jobs.promote": ["promote", "rollback", "PromotionRefused"],
    "jobs.reproduce": ["reproduce"],
    "jobs.score": ["score"],
    "models.update.settings": ["UpdateSettings"],
}
# Classes that are only ever handed out are listed by their attributes, under the name they first had.
FIRST_NAMES = {"FormulaTerm": "Term"}


def surface():
    lines, seen = set(), set()
    names = {folder: import_module(f"roadrate.{folder}").__all__ for folder in FOLDERS} | IN_THE_MANUAL
    for module, members in names.items():
        for name in members:
            path, value = f"roadrate.{module}.{name}", getattr(import_module(f"roadrate.{module}"), name)
            lines.add(f"name {path}")
            if _is_ours(value) and callable(value):
                lines |= {*_arguments(path, value), *_attributes(value, seen)}
    return lines | {*_commands(typer.main.get_command(app), "roadrate"), *_keys(Settings, "")}


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("roadrate")


def _arguments(path, function):
    """`f(0: a)` may be given by position and `f(b)` by name only; `needs` lists what a call must give."""
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except ValueError:  # an exception without arguments of its own
        return
    for position, parameter in enumerate(parameters):
        yield f"argument {path}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"argument {path}({position}: {parameter.name})"
        if parameter.default is parameter.empty and parameter.kind < parameter.VAR_KEYWORD:
            yield f"needs {path}({parameter.name})"
    yield f"call {path}"


def _classes_in(annotation):
    if inspect.isclass(annotation) and _is_ours(annotation):
        yield annotation
    for inner in get_args(annotation):
        yield from _classes_in(inner)


def _hints(value):
    if inspect.isclass(value) and issubclass(value, BaseModel):
        return {name: field.annotation for name, field in value.model_fields.items()}
    try:
        return get_type_hints(value)
    except NameError:  # a hint that is imported for type checkers only
        return getattr(value, "__annotations__", {})


def _attributes(value, seen):
    """The attributes of a class, and of every class that it or a function hands out."""
    if value in seen:
        return
    seen.add(value)
    if not inspect.isclass(value):
        handed_out = [_hints(value if inspect.isfunction(value) else type(value)).get("return")]
        if dataclasses.is_dataclass(value):
            handed_out.append(type(value))
    else:
        name = FIRST_NAMES.get(value.__name__, value.__name__)
        fields = {key: hint for key, hint in _hints(value).items() if not key.startswith("_")}
        yield from (f"attribute {name}.{key}" for key in [*fields, *_set_by_init(value)])
        handed_out = list(fields.values())
        for owner in filter(_is_ours, value.__mro__):
            for key, member in vars(owner).items():
                if key.startswith(("_", "model_")):
                    continue
                yield f"attribute {name}.{key}"
                if not isinstance(member, property | cached_property) and inspect.isroutine(member):
                    yield from _arguments(f"{name}.{key}", getattr(value, key))
                    handed_out.append(_hints(getattr(value, key)).get("return"))
    for annotation in handed_out:
        for kind in _classes_in(annotation):
            yield from _attributes(kind, seen)


def _set_by_init(kind):
    if not inspect.isfunction(kind.__init__) or not _is_ours(kind.__init__):
        return []
    stored = (step.argval for step in dis.get_instructions(kind.__init__) if step.opname == "STORE_ATTR")
    return [name for name in stored if not name.startswith("_")]


def _commands(command, path):
    yield f"command {path}"
    positions, hints = count(), _hints(command.callback)
    for parameter in command.params:
        is_flag = parameter.param_type_name == "option"
        spellings = [*parameter.opts, *parameter.secondary_opts] if is_flag else [f"#{next(positions)}"]
        for spelling in spellings:
            yield f"flag {path} {spelling}"
            yield from (f"flag {path} {spelling} {one}" for one in _members(hints.get(parameter.name)))
        if parameter.required:
            yield f"needs {path}({spellings[0]})"
    yield f"call {path}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _members(annotation):
    return [member for kind in _classes_in(annotation) if issubclass(kind, Enum) for member in kind]


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _keys(section, prefix):
    for name, field in section.model_fields.items():
        key = prefix + (field.alias or name)
        yield f"setting {key}"
        yield from (f"setting {key}: {choice}" for choice in _choices(field.annotation))
        for inner in _classes_in(field.annotation):
            if issubclass(inner, BaseModel):
                yield from _keys(inner, f"{key}.")
    yield from (f"setting {prefix}columns.{name}" for name in getattr(section, "NAMES", ()))
    if prefix == "samples.":
        yield from (f"setting samples.columns.{name}" for name in SAMPLE_NAMES)


def broken(promised, offered):
    """What was promised and is gone, and what an old call would now have to give."""
    gone = {line for line in promised - offered if not line.startswith(("needs", "column"))}
    demanded = {line for line in offered - promised if line.startswith("needs")}
    return sorted(gone | {line for line in demanded if f"call {line[6:].partition('(')[0]}" in promised})
