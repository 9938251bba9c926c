"""What a program can depend on: the library's names and signatures, the commands' flags, and the results' columns.

Run as a script, it prints the surface of the msplan that it imports, which is how a release is pinned.
"""

import argparse
import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import msplan
from msplan.cli.main import build_parser

DEPOTS = Path(__file__).resolve().parents[1] / "scenarios" / "depots"


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def flags(parser):
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= flags(command)
        for word in action.option_strings or [action.dest]:
            choices = None if isinstance(action.choices, dict) else action.choices
            found[f"{parser.prog} {word}"] = {
                "required": action.required,
                "nargs": action.nargs,
                "choices": list(choices or ()),
            }
    return found


def surface():
    functions, members = {}, {}
    for name in msplan.__all__:
        thing = getattr(msplan, name)
        if inspect.isfunction(thing):
            functions[name] = parameters(thing)
        elif inspect.isclass(thing):
            bases = [base for base in thing.__mro__ if base.__module__.startswith("msplan")]
            own = [key for base in bases for key in vars(base) if not key.startswith("_")]
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            members[name] = sorted({*own, *fields, *(f"is {base.__name__}" for base in thing.__mro__)})
            functions |= {
                f"{name}.{key}": parameters(getattr(thing, key))
                for key in own
                if inspect.isroutine(member := getattr(thing, key)) and callable(member)
            }
    with tempfile.TemporaryDirectory() as scratch:
        out, instance = Path(scratch), msplan.read_instance(DEPOTS)
        result = msplan.solve(instance, out=out)
        msplan.simulate(result, 5).write(out)
        msplan.value_of_multistage(instance).write(out)
        columns = {path.name: path.read_text().splitlines()[0].split(",") for path in sorted(out.glob("*.csv"))}
        members |= {path.name: sorted(json.loads(path.read_text())) for path in sorted(out.glob("*.json"))}
    columns |= {f"Result.{name}": list(getattr(result, name).columns) for name in ("capacity", "flows", "progress")}
    return {"functions": functions, "members": members, "flags": flags(build_parser()), "columns": columns}


if __name__ == "__main__":
    sections = (
        f'"{name}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items()) + "\n}"
        for name, part in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
