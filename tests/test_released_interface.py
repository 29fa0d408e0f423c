"""What was released stays callable as it was. Additions are free.

`stored/format1/interface.json` is what `signatures` and `flags` gave for the first release.
"""

import argparse
import inspect
import json
from pathlib import Path

import pypsa

import pypsa_ward
from pypsa_ward.cli.arguments import parser

STORED = Path(__file__).parent / "stored" / "format1" / "interface.json"


def parameters(thing):
    """[name, kind, default] of each; nothing for what is not a function or a class of ours."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


def signatures():
    public = {name: getattr(pypsa_ward, name) for name in pypsa_ward.__all__}
    public |= {f"plot.{name}": getattr(pypsa_ward.plot, name) for name in pypsa_ward.plot.__all__}
    for name, cls in list(public.items()):
        if inspect.isclass(cls) and not issubclass(cls, Exception):
            public |= {f"{name}.{part}": getattr(cls, part) for part in dir(cls) if not part.startswith("_")}
    return {name: parameters(thing) for name, thing in public.items()}


def flags(command=None, path="pypsa-ward"):
    found, positions = {}, 0
    for action in (command or parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, sub in action.choices.items():
                found |= flags(sub, name)
            continue
        positions += not action.option_strings
        for flag in action.option_strings or [f"argument {positions}"]:
            how = [type(action).__name__, action.nargs, action.default, action.required]
            found[f"{path} {flag}"] = {"how": how, "choices": list(action.choices or [])}
    return found


def test_every_released_parameter_keeps_its_name_position_kind_and_default():
    now = signatures()
    for name, old in json.loads(STORED.read_text("utf-8"))["signatures"].items():
        assert name in now, f"{name} is gone"
        defaults = {p[0]: p[2] for p in now[name]}  # a required parameter may have gained one
        old = [[*p[:2], defaults.get(p[0]) if p[2] == "required" else p[2]] for p in old]
        assert [p for p in old if p not in now[name]] == [], name
        by_position = [p for p in old if "POSITIONAL" in p[1]]
        assert now[name][: len(by_position)] == by_position, name
        assert [p for p in now[name] if p not in old and p[2] == "required" and "VAR" not in p[1]] == [], name


def test_every_released_flag_keeps_its_default_and_choices():
    now, released = flags(), json.loads(STORED.read_text("utf-8"))["flags"]
    if now["solve --solver"]["how"][2] is None:  # which stands for PyPSA's default
        now["solve --solver"]["how"][2] = pypsa.options.params.optimize.solver_name
    for flag, old in released.items():
        assert flag in now, f"{flag} is gone"
        assert now[flag]["how"] == old["how"], flag
        assert not now[flag]["choices"] or set() < set(old["choices"]) <= set(now[flag]["choices"]), flag
    commands = {flag.split()[0] for flag in released}
    required = {flag for flag in now if now[flag]["how"][-1] and flag.split()[0] in commands}
    assert required <= set(released)
