"""The options of `ward_reduce`, checked and resolved."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from pypsa_ward.adapters.inputs import require_choice
from pypsa_ward.adapters.pypsa.security import BranchOutages
from pypsa_ward.elimination import ALL_STEPS, LoadChain, Meshed, NoInjection, Radial, Rule
from pypsa_ward.errors import WardError
from pypsa_ward.screening import BoxScreener, LPScreener, Screener


@dataclass(frozen=True)
class _Preset:
    screener: Screener
    rules: tuple[Rule, ...]
    shape: str


_PRESETS = {
    "fast": _Preset(LPScreener(), ALL_STEPS, "auto"),
    "paper": _Preset(LPScreener(effort=10), (NoInjection(), Radial(), LoadChain(1), Meshed(20, 1)), "mesh"),
    "degree-one": _Preset(BoxScreener(), (Radial(),), "mesh"),
}


@dataclass(frozen=True)
class Options:
    """See `ward_reduce`."""

    keep: str | Iterable[Any] = ()
    screening: str | Screener | None = None
    active: Iterable[Any] | None = None
    preset: str = "fast"
    shape: str | None = None
    max_degree: int | None = None
    max_fill: int | None = None
    shedding: str = "last-resort"
    branch_outages: BranchOutages = None

    def __post_init__(self) -> None:
        require_choice("preset", self.preset, _PRESETS)
        require_choice("shape", self.shape or "auto", ("auto", "mesh", "flat"))
        require_choice("shedding", self.shedding, ("last-resort", "ordinary", "drop"))
        if self.screening is not None and not isinstance(self.screening, Screener):
            require_choice("screening", self.screening, ("box", "lp", "cost", "solve"))
        if self.screening is not None and self.active is not None:
            raise WardError(
                "active= names the possibly active branches in place of screening=; give only one."
            )

    @property
    def are_default(self) -> bool:
        """Whether the choice of method is ours. Whoever asks for a method or a shape gets it."""
        chosen = (self.screening, self.active, self.max_degree, self.max_fill, self.branch_outages)
        usual = (self.preset, self.chosen_shape) == ("fast", "auto") and self.shedding != "drop"
        return usual and all(option is None for option in chosen)

    @property
    def sets_shedding_apart(self) -> bool:
        return self.shedding != "ordinary"

    @property
    def needs_schedule(self) -> bool:
        return self.screening in ("cost", "solve")

    @property
    def screener(self) -> Screener:
        """The screener, for the methods that need no schedule."""
        preset = _PRESETS[self.preset].screener
        if isinstance(self.screening, Screener):
            return self.screening
        if self.screening == "box":
            return BoxScreener()
        return preset if self.screening is None or isinstance(preset, LPScreener) else LPScreener()

    @property
    def method(self) -> str:
        """The screening method's name in the record."""
        if self.active is not None:
            return "named"
        if self.needs_schedule:
            return str(self.screening)
        return {BoxScreener: "box", LPScreener: "lp"}.get(type(self.screener), type(self.screener).__name__)

    @property
    def chosen_shape(self) -> str:
        return self.shape or _PRESETS[self.preset].shape

    @property
    def rules(self) -> list[Rule]:
        caps: dict[str, Any] = {"max_degree": self.max_degree, "max_fill": self.max_fill}
        caps = {name: value for name, value in caps.items() if value is not None}
        return [
            replace(rule, **caps) if isinstance(rule, Meshed) else rule
            for rule in _PRESETS[self.preset].rules
        ]
