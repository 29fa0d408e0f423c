"""Reword advice that was written for Python callers, so that it names commands and flags."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Callable

_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NAME = rf"(?:{_TEXT}|[\[(]{_TEXT}, {_TEXT}[\])])"  # alone, or after its component
_FLAGS = {
    "branch_outages": "--outages or --outage",
    "emergency_ratings": "--emergency-ratings",
    "formulation": "--formulation",
    "keep": "--keep",
    "preset": "--preset",
    "screening": "--screening",
    "shape": "--shape",
    "shedding": "--shedding",
    "solver_name": "--solver",
}
_ARGUMENT = "|".join(_FLAGS)


def _keep(match: re.Match[str]) -> str:
    names = [name if isinstance(name, str) else name[-1] for name in ast.literal_eval(match[1])]
    # After a space, a name that starts with a dash would be read as a flag.
    return " ".join(f"--keep{'=' if name.startswith('-') else ' '}{shlex.quote(name)}" for name in names)


# The first that fits wins. The last leaves quoted names as they are, whatever they hold.
_REWORDINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"""branch_outages=['"](case|all)['"]""": lambda match: f"--outages {match[1]}",
    r"soft_limits=True": "--soft-limits",
    r"\bsoft_limits=(?= )": "--soft-limits",
    r" pypsa_ward\.diagnose tells why\.": "",
    r"reduced\.optimize\(extra_functionality=add_commitment_constraints\)": "`pypsa-ward solve`",
    r"reduced\.optimize\.optimize_security_constrained\(.*?\.branch_outages\)": "`pypsa-ward solve`",
    r"(?<=solve with )optimize_security_constrained": "`pypsa-ward solve`",
    r"call reduced\.optimize\(\) and check its status first": "run `pypsa-ward solve` on it first",
    r"pypsa_ward\.optimize\b": "`pypsa-ward solve`",
    r"(?<=the result of )ward_reduce": "`pypsa-ward reduce`",
    r", as they do without a net's time_series=": "",
    r"linearized_unit_commitment=True": "--relax",
    r"(?<=; use )'lp'": "--screening lp",
    r"\bschedule=": "the trial schedule",
    rf"\bkeep=(\[{_NAME}(?:, {_NAME})*\])": _keep,
    rf"""\b({_ARGUMENT})=['"]([\w-]+)['"]""": lambda match: f"{_FLAGS[match[1]]} {match[2]}",
    rf"\b({_ARGUMENT})=(?:\[\.*\])?": lambda match: _FLAGS[match[1]],
    r"\b(branch_outages|emergency_ratings|solver_name)\b": lambda match: _FLAGS[match[1]],
    r"^keep(?=:)|(?<=named in )keep\b": "--keep",
    rf"(?<!\w){_TEXT}": lambda match: match[0],
}
_ANY = re.compile("|".join(f"(?:{pattern})" for pattern in _REWORDINGS))


def with_flags(message: str) -> str:
    def reword(found: re.Match[str]) -> str:
        for pattern, words in _REWORDINGS.items():
            if match := re.compile(pattern).match(message, found.start()):
                return words if isinstance(words, str) else words(match)
        return found[0]

    return _ANY.sub(reword, message)
