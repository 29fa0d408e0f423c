"""What `optimize` says to a reduced network that does not hold its full grid, such as one from a file."""

import warnings

from pypsa import Network

from pypsa_ward.adapters.pypsa.record import REDUCTION, unforeseen_outages
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid import lacks_its_grid
from pypsa_ward.model.outages import list_outages
from pypsa_ward.solve.request import Request


def warn_of_a_missing_grid(network: Network, request: Request) -> None:
    """Such a network has only the limits that could bind under the data and outages it was reduced with."""
    if (lack := lacks_its_grid(network)) is None:
        return
    if request.for_the_model.get("transmission_losses"):
        raise WardError(f"{lack} It is a lossless equivalent, so solve the original for transmission losses.")
    security, record = request.security, network.meta.get(REDUCTION, {"branch_outages": []})
    asked = list_outages(network, request.snapshots, security.branch_outages).secured
    if security.emergency_ratings is not None or security.groups or unforeseen_outages(record, asked):
        advice = (
            "It was not reduced for these outages or emergency ratings, so the result may not be the "
            "original's secure optimum; pass the original to optimize."
        )
    else:
        advice = "The result is checked on the reduced grid only; call expand(reduced, original) too."
    warnings.warn(f"{lack} {advice}", WardWarning, stacklevel=3)
