"""The command line. Help and usage errors come before anything heavy is imported."""

import sys
from collections.abc import Sequence

from pypsa_ward.cli.arguments import parser
from pypsa_ward.cli.flags import with_flags
from pypsa_ward.cli.result import Exit, Result, one_line
from pypsa_ward.errors import WardError, message_of


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``pypsa-ward`` with `argv`, by default the process's arguments, and return the exit code."""
    try:
        arguments = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from pypsa_ward.cli.console import Console

    console = Console(quiet=arguments.quiet, verbose=arguments.verbose)
    try:
        with console.in_charge():
            from pypsa_ward.cli.commands import run

            result = run(arguments, console)
    except KeyboardInterrupt:
        result = Result.failure(Exit.INTERRUPTED, "interrupted")
    except WardError as error:
        result = Result.failure(Exit.ERROR, with_flags(message_of(error)))
    except Exception as error:
        if arguments.verbose:
            raise
        result = Result.failure(Exit.ERROR, f"{type(error).__name__}: {error} (--verbose shows where)")

    if arguments.json:
        print(result.to_json(console.warnings))
    elif result.lines and not arguments.quiet:
        print("\n".join(result.lines))
    if result.error:
        print(f"pypsa-ward: error: {one_line(result.error)}", file=sys.stderr)
    return int(result.code)
