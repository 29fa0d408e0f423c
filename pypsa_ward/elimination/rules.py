"""One rule per step of the paper. A rule says whether a bus may go; the graph removes it."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from pypsa_ward.elimination.graph import Graph


class Rule(Protocol):
    step: ClassVar[str]  # its row in the summary

    def allows(self, graph: Graph, bus: int) -> bool: ...


@dataclass(frozen=True)
class NoInjection:
    """Step 2: buses of degree one and two without injection."""

    step: ClassVar[str] = "no injection"

    def allows(self, graph: Graph, bus: int) -> bool:
        return graph.degree(bus) <= 2 and not graph.has_injection(bus)


@dataclass(frozen=True)
class Radial:
    """Step 3: buses of degree one. The limit becomes a bound on what lies behind it."""

    step: ClassVar[str] = "radial"

    def allows(self, graph: Graph, bus: int) -> bool:
        return graph.degree(bus) == 1


@dataclass(frozen=True)
class LoadChain:
    """Step 4: load buses of degree two. The load shifts the limits of the merged branch.

    The paper allows one possibly active branch. Two are just as exact: the shifted limits intersect.
    """

    max_active: int = 2
    step: ClassVar[str] = "load in series"

    def allows(self, graph: Graph, bus: int) -> bool:
        return (
            graph.degree(bus) == 2
            and not graph.controllable[bus]
            and graph.watched_edges(bus) <= self.max_active
        )


@dataclass(frozen=True)
class Meshed:
    """Step 5: buses of any degree with no possibly active branch."""

    max_degree: int = 20
    max_fill: int = 1  # net branches added
    spared: frozenset[int] = frozenset()
    step: ClassVar[str] = "meshed"

    def allows(self, graph: Graph, bus: int) -> bool:
        return (
            bus not in self.spared
            and graph.degree(bus) <= self.max_degree
            and not graph.watched_edges(bus)
            and graph.fill(bus) <= self.max_fill
        )


ALL_STEPS: tuple[Rule, ...] = (NoInjection(), Radial(), LoadChain(), Meshed())
