"""Why a study goes to stock PyPSA."""

from enum import StrEnum


class Reason(StrEnum):
    """The value is what ``meta["pypsa_ward_solution"]["reason"]`` holds."""

    LOSSES = "transmission_losses"
    ARGUMENT = "argument"  # one that only PyPSA or linopy can honour
    SNAPSHOTS = "snapshots"
    NO_BRANCHES = "no_branches"
    EXTENDABLE_BRANCHES = "extendable_branches"
    BRANCH = "branch"  # one whose flow is not a fixed function of the injections
    UNKNOWN_INPUT = "unknown_input"  # a component or an attribute
    MISSING_NUMBERS = "missing_numbers"
    EDITED_MODEL = "edited_model"  # a callback changed what PyPSA built
    MODEL_FEATURE = "model_feature"  # more than linear rows and a convex objective to minimise
    MODEL_SIZE = "model_size"  # one that our methods would not solve faster
    UNFAMILIAR_MODEL = "unfamiliar_model"  # PyPSA or linopy did not build what we know them to
    SOLVER = "solver"
    UNSETTLED = "unsettled"  # our methods ended without an answer that they can vouch for


class UnsupportedError(Exception):
    """The study needs something that only stock PyPSA provides. The message says what, for the log."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail

    def __str__(self) -> str:
        return self.detail
