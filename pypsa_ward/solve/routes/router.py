"""Send each request down the first route that can take it."""

from dataclasses import replace

from pypsa import Network

from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardError
from pypsa_ward.solve.commitment_constraints import add_commitment_constraints
from pypsa_ward.solve.prepared import Changes, PreparedProblem
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.routes.callback import solve_with_callback
from pypsa_ward.solve.routes.stock import solve_with_pypsa
from pypsa_ward.solve.write_back import Ending
from pypsa_ward.solvers.unsupported import UnsupportedError


class Router:
    """Solves one network, and keeps its prepared problem from one request to the next."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._prepared: PreparedProblem | None = None

    def solve(self, request: Request, changes: Changes | None = None, *, final: bool = True) -> Ending:
        """Solve the network, which has had these `changes` since the last request."""
        network, prepared, self._prepared = self._network, self._prepared, None
        try:
            if request.extra_functionality in (None, add_commitment_constraints):  # our methods have its rows
                plain = replace(request, extra_functionality=None)
                if prepared is None:
                    prepared = PreparedProblem(network, plain)
                else:
                    prepared.update(plain, changes or {})
                prepared.solve()
                ending, self._prepared = prepared.write_back(final=final), prepared
                return ending
            study = admit(network, request)
        except UnsupportedError as error:
            why, prepared = error, None
        else:
            return solve_with_callback(network, study, request)
        try:
            return solve_with_pypsa(network, request, why)
        except ValueError as failure:
            if isinstance(why.__cause__, GapError):  # it says more than PyPSA's error
                raise WardError(str(why.__cause__)) from failure
            if str(failure).startswith("Objective function could not be created"):
                raise WardError(f"{failure} Give the generators a marginal_cost.") from failure
            raise
