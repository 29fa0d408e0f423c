"""The two versions of the case format, told apart as MATPOWER's ``loadcase`` does."""

from typing import Any

from pypsa_ward.errors import WardError
from pypsa_ward.files.matpower.tables import read_matrix
from pypsa_ward.files.omissions import warn_about

_GEN_COLUMNS_OF_VERSION_2 = 21
_BRANCH_COLUMNS_OF_VERSION_1 = 11  # flows follow in a solved case, where version 2 has angle limits
_SOLVED_WIDTHS = (15, 17)


def as_version_2(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields without the results that version 1 keeps in the place of later columns."""
    implied = "1" if read_matrix(fields, "gen").shape[1] < _GEN_COLUMNS_OF_VERSION_2 else "2"
    version = fields.get("version", implied)
    if not isinstance(version, str):  # MATPOWER converts only for the text '1'
        return fields
    if version not in ("1", "2"):
        raise WardError(f"`version` is {version[:20]!r}, and only '1' and '2' are known")
    if version == "2":
        return fields
    branch = read_matrix(fields, "branch")
    angles = abs(branch[:, _BRANCH_COLUMNS_OF_VERSION_1 : _BRANCH_COLUMNS_OF_VERSION_1 + 2])
    if branch.shape[1] not in _SOLVED_WIDTHS and ((angles > 0) & (angles < 360)).any():
        warn_about(
            ["ANGMIN", "ANGMAX"],
            "as in MATPOWER, this counts as a case of version 1, which has no {}; "
            "set `mpc.version = '2'` to keep them",
        )
    return fields | {"branch": branch[:, :_BRANCH_COLUMNS_OF_VERSION_1]}
