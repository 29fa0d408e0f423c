"""The rows of the plain components, written directly. PyPSA takes seconds for the same, or gigabytes."""

from pypsa_ward.model.direct.model import DirectModel
from pypsa_ward.model.direct.scope import is_plain

__all__ = ["DirectModel", "is_plain"]
