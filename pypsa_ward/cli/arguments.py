"""The commands, their options and their help."""

import argparse
import math
from typing import Any, NoReturn

from pypsa_ward.cli.result import Exit, one_line

_OVERVIEW = """\
examples:
  pypsa-ward demo
  pypsa-ward solve case.json.gz --gap 0.001 -o solved.nc
  pypsa-ward reduce case.m -o small.nc --plot before-after.png

A CASE is a PyPSA network, a MATPOWER case, a pandapower net or a UnitCommitment.jl instance.

exit codes:
  0 success, 1 error, 2 wrong usage, 3 the check failed, 4 no schedule, 130 interrupted"""


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="pypsa-ward",
        description="Exact Ward reduction: the same optimum from a fraction of the grid, and a check of it.",
        epilog=_OVERVIEW,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, job: str, *examples: str) -> argparse.ArgumentParser:
        shown = "".join(f"\n  pypsa-ward {name} {example}".rstrip() for example in examples)
        description = f"{job[0].upper()}{job[1:]}."
        return commands.add_parser(name, help=job, description=description, epilog=f"examples:{shown}")

    demo = command("demo", "solve a built-in grid in full and reduced, and compare", "", "--plot demo.png")
    demo.add_argument("--buses", type=int, default=500, metavar="N", help="the grid's size (%(default)s)")
    demo.add_argument("--hours", type=int, default=48, metavar="N", help="the horizon (%(default)s)")
    _add_reporting(demo, "the grid before and after")

    reduce = command(
        "reduce",
        "reduce a case to a small network that stock PyPSA solves",
        "case.json.gz -o small.nc",
        "case.m -o small.nc --shape mesh --keep branch_12 --plot before-after.png",
    )
    reduce.add_argument("case", metavar="CASE")
    _add_output(reduce, "reduced")
    reduce.add_argument(
        "--screening", choices=["lp", "box", "cost", "solve"], help="how limits are ruled out"
    )
    reduce.add_argument("--preset", choices=["fast", "paper", "degree-one"], default="fast", help="the rules")
    reduce.add_argument("--shape", choices=["auto", "mesh", "flat"], help="a mesh, or one balance bus")
    reduce.add_argument(
        "--keep", action="append", default=[], metavar="NAME", help="a bus or branch that stays; repeatable"
    )
    reduce.add_argument(
        "--shedding",
        choices=["last-resort", "ordinary", "drop"],
        default="last-resort",
        help="load shedding at removed buses: where it seems needed (the default), everywhere, or nowhere",
    )
    _add_outages(reduce, ratings=False)
    _add_reporting(reduce, "the grid before and after")

    solve = command(
        "solve",
        "find the cheapest schedule, and check it on the whole grid",
        "case.json.gz --gap 0.001 --time-limit 600 -o solved.nc",
        "case.json.gz --relax --outages all --emergency-ratings 1.3 --json",
    )
    solve.add_argument("case", metavar="CASE")
    _add_output(solve, "solved")
    solve.add_argument("--solver", metavar="NAME", help="as in PyPSA, whose default is highs")
    solve.add_argument(
        "--formulation",
        choices=["ptdf", "btheta"],
        default="ptdf",
        help="the grid's constraints (%(default)s)",
    )
    solve.add_argument("--gap", type=_amount, metavar="SHARE", help="stop at this gap; 0.001 is 0.1%%")
    solve.add_argument("--time-limit", type=_amount, metavar="SECONDS", help="then return the best schedule")
    solve.add_argument("--relax", action="store_true", help="linearise the unit commitment")
    _add_soft_limits(solve)
    _add_outages(solve, ratings=True)
    _add_reporting(solve, "loading and commitment")

    expand = command(
        "expand",
        "carry a solved reduced network over to the original grid, and check it",
        "small-solved.nc case.json.gz -o solved.nc",
    )
    expand.add_argument("reduced", metavar="REDUCED", help="the reduced network, solved")
    expand.add_argument("case", metavar="CASE", help="what it was reduced from")
    _add_output(expand, "expanded")
    _add_reporting(expand, "loading and commitment")

    verify = command(
        "verify", "check a solved network against every limit", "solved.nc", "solved.nc --outages all"
    )
    verify.add_argument("case", metavar="SOLVED")
    verify.add_argument("--tolerance", type=_amount, metavar="MW", help="the excess that is let pass")
    _add_outages(verify, ratings=True)
    _add_reporting(verify, "loading and commitment")

    binding = command(
        "binding",
        "list the limits that bind in a solved network, and what they cost",
        "solved.nc",
        "solved.nc --top 5 --plot rents.png",
    )
    binding.add_argument("case", metavar="SOLVED")
    binding.add_argument(
        "--top", type=_count, default=20, metavar="N", help="the most limits to print (%(default)s)"
    )
    _add_reporting(binding, "the limits that cost most")
    return top


def _add_output(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument(
        "-o", "--output", metavar="FILE", help=f"save the {what} network: .nc, .h5, or a CSV folder"
    )


def _add_soft_limits(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--soft-limits",
        action=argparse.BooleanOptionalAction,
        help="make all flow limits of a UnitCommitment.jl case soft, or all hard",
    )


def _add_outages(command: argparse.ArgumentParser, *, ratings: bool) -> None:
    group = command.add_argument_group("N-1 security")
    which = group.add_mutually_exclusive_group()
    which.add_argument(
        "--outages", choices=["all", "case"], help="every branch, or those that the case lists"
    )
    which.add_argument("--outage", action="append", metavar="BRANCH", help="one branch; repeatable")
    if ratings:
        group.add_argument(
            "--emergency-ratings",
            type=_factor_or_column,
            metavar="FACTOR|COLUMN",
            help="the ratings after an outage; --outages case takes the case's own by default",
        )


def _add_reporting(command: argparse.ArgumentParser, picture: str) -> None:
    group = command.add_argument_group("reporting")
    group.add_argument("--plot", metavar="FILE", help=f"draw {picture}: .png, .svg or .pdf")
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")
    volume = group.add_mutually_exclusive_group()
    volume.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    volume.add_argument("-v", "--verbose", action="store_true", help="log each step, and show tracebacks")


def _amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more")
    return value


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of one or more")
    return int(text)


def _factor_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working when an option is added.
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(Exit.USAGE, f"pypsa-ward: error: {one_line(message)} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    """Looks the version up only when asked, since that takes longer than printing the help."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib import metadata

        try:
            print("pypsa-ward", metadata.version("pypsa-ward"))
        except metadata.PackageNotFoundError:
            print("pypsa-ward (run from source, not installed)")
        parser.exit()
