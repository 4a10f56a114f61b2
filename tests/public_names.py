"""The public surface as the running package has it, to hold docstrings and the API reference against."""

import inspect
import re
import runpy
from functools import cached_property
from pathlib import Path
from typing import is_typeddict

import fermiscope as fs

EXTENSION = runpy.run_path(Path(__file__).parents[1] / "scripts/api_extension.py")
BUILT_BY_USERS = EXTENSION["BUILT_BY_USERS"]


def members(kind):
    """A class's public methods and properties: those with a docstring, from this package."""
    for name, member in inspect.getmembers(kind):
        function = member
        if isinstance(member, property):
            function = member.fget
        elif isinstance(member, cached_property):
            function = member.func
        is_ours = inspect.isroutine(function) and (getattr(function, "__module__", None) or "").startswith("fermiscope")
        if is_ours and not name.startswith("_") and name not in EXTENSION["INTERNAL"] and inspect.getdoc(member):
            yield name, member


def documented(thing, title):
    """The names in a docstring's Args or Attributes section."""
    titles = "Args|Other Parameters" if title == "Args" else title
    sections = re.findall(rf"^(?:{titles}):\n(.*?)(?:\n\n|\Z)", inspect.getdoc(thing), re.MULTILINE | re.DOTALL)
    return set(re.findall(r"^ {4}\**(\w+):", "\n".join(sections), re.MULTILINE))


def parameters_of(function):
    return {name: parameter for name, parameter in inspect.signature(function).parameters.items() if name != "self"}


THINGS = {name: getattr(fs, name) for name in fs.__all__}
CLASSES = {name: thing for name, thing in THINGS.items() if inspect.isclass(thing) and not is_typeddict(thing)}
MEMBERS = {f"{name}.{part}": member for name, kind in CLASSES.items() for part, member in members(kind)}
FUNCTIONS = {
    name: thing for name, thing in (THINGS | MEMBERS).items() if inspect.isfunction(thing) or inspect.ismethod(thing)
}
