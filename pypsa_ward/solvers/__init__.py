"""One way to talk to every solver: open a program, add rows, solve again."""

from pypsa_ward.solvers.settings import Goal, Session, Settings

__all__ = ["Goal", "Session", "Settings"]
