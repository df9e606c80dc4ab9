"""Describe the public interface as plain data: python interface.py > stored/interface-N.json"""

import argparse
import importlib
import inspect
import json

import lstpf_mpi
from lstpf_mpi import cli


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return {
        each.name: [each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in listed
        if not each.name.startswith("_") and each.kind is not each.VAR_KEYWORD
    }


def names():
    """Map each public function, class and member to its parameters, if it takes any."""
    found = {}
    for name in lstpf_mpi.__all__:
        thing = getattr(lstpf_mpi, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        # Users get these from functions, and never make them.
        found[name] = {} if is_error or name in ("Result", "PairTable") else parameters(thing)
        if inspect.isclass(thing) and not is_error:
            for member in {*vars(thing), *thing.__annotations__}:
                value = getattr(thing, member, None)
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = parameters(value) if callable(value) else {}
    return dict(sorted(found.items()))


def flags():
    """Map each command's flags to their choices."""
    found = {}
    for command in cli._COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"lstpf_mpi.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings:
                found[f"{command} {flag}"] = list(action.choices or ())
    return found


if __name__ == "__main__":
    entries = [f"{json.dumps(key)}: {json.dumps(x)}" for key, x in (names() | flags()).items()]
    print("{\n" + ",\n".join(entries) + "\n}")
