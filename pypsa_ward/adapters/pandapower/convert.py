"""A pandapower net as a PyPSA network."""

import pypsa

from pypsa_ward.adapters.pandapower.branches import add_branches, add_buses
from pypsa_ward.adapters.pandapower.bus_branch import RUNDCOPP_SWITCH_RX, RUNDCPP_SWITCH_RX, bus_branch_model
from pypsa_ward.adapters.pandapower.controllers import warn_of_other_controllers
from pypsa_ward.adapters.pandapower.dc_lines import add_dc_lines
from pypsa_ward.adapters.pandapower.loads import add_loads, warn_of_omitted_power
from pypsa_ward.adapters.pandapower.optional import Net, with_plain_tables
from pypsa_ward.adapters.pandapower.setpoints import add_setpoints
from pypsa_ward.adapters.pandapower.time_series import TimeSeries, read_profiles
from pypsa_ward.adapters.pandapower.units import add_units
from pypsa_ward.adapters.pypsa.phase_shift import make_phase_shifts_count


@with_plain_tables
def from_pandapower(
    net: Net, *, time_series: TimeSeries | None = None, setpoints: bool = False
) -> pypsa.Network:
    """Convert a pandapower net to a PyPSA network whose ``optimize`` solves the problem of ``rundcopp``.

    Parameters
    ----------
    net
        It is not changed. Data sources of its ``ConstControl`` controllers become time series, and
        columns of ``net.gen`` that are named like PyPSA's commitment attributes are carried over.
    time_series
        DataFrames by ``("load", "p_mw")`` or ``"load.p_mw"``, with a row per snapshot and a column per
        index of the table. ``"profiles"`` takes those that a SimBench net has in ``net.profiles``.
    setpoints
        Hold every element at its set-point instead, so that ``lpf`` gives the flows of ``rundcpp``. One
        network cannot do both, because PyPSA's optimiser treats a ``p_set`` as a constraint.

    Returns
    -------
    pypsa.Network
        Components are named by table and index, such as ``line_12``. ``meta["constant_cost"]`` is the
        cost per snapshot that PyPSA's objective leaves out.

    Examples
    --------
    >>> network = from_pandapower(pandapower.networks.case30())  # doctest: +SKIP
    >>> network.optimize()  # doctest: +SKIP
    """
    model = bus_branch_model(net, RUNDCPP_SWITCH_RX if setpoints else RUNDCOPP_SWITCH_RX)
    profiles = read_profiles(model.net, time_series)
    warn_of_omitted_power(model)
    warn_of_other_controllers(model.net)

    network = pypsa.Network(name=str(net.name or ""))
    if profiles.snapshots is not None:
        network.set_snapshots(profiles.snapshots.copy())
    add_buses(network, model)
    add_branches(network, model)
    add_loads(network, model, profiles, setpoints=setpoints)
    if setpoints:
        add_setpoints(network, model, profiles)
    else:
        network.meta["constant_cost"] = add_units(network, model, profiles) + add_dc_lines(network, model)
    carriers = {"AC", *network.generators.carrier, *network.loads.carrier, *network.links.carrier}
    network.add("Carrier", sorted(carriers))
    make_phase_shifts_count(network)
    return network
