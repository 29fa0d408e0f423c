import io

import matplotlib.pyplot as plt
import numpy as np
import pypsa
import pytest
from scipy.spatial.distance import pdist

from pypsa_ward import WardError, WardWarning, demo_network, plot, read_case, summary, ward_reduce
from tests.grids import stock, triangle


@pytest.fixture(autouse=True)
def _every_figure_renders():
    plt.switch_backend("agg")
    yield
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO(), dpi=30)
    plt.close("all")


@pytest.fixture(scope="module")
def network():
    return demo_network(buses=80, hours=4)


@pytest.fixture(scope="module")
def solved(network):
    network = network.copy()
    network.optimize(log_to_console=False)
    return network


def drawn(ax, label):
    return next(collection for collection in ax.collections if collection.get_label() == label)


def test_the_demo_grid_depends_on_its_seed_only(network):
    assert network.equals(demo_network(buses=80, hours=4))
    assert not network.buses.equals(demo_network(buses=80, hours=4, seed=1).buses)


@pytest.mark.parametrize(("shape", "label"), [("mesh", "branch with a limit"), ("flat", "limit on a link")])
def test_a_map_has_the_buses_at_their_coordinates_and_marks_each_limit(network, shape, label):
    reduced = ward_reduce(network, shape=shape)
    before, after = plot.before_after(network, reduced)
    active = len(summary(reduced).active_branches)
    np.testing.assert_allclose(drawn(before, "bus").get_offsets(), network.buses[["x", "y"]])
    assert len(drawn(before, "possibly active branch").get_segments()) == active
    assert len(drawn(after, label).get_segments()) == active
    kept = drawn(after, "kept bus" if shape == "mesh" else "balance bus").get_offsets()
    assert len(kept) == summary(reduced).to_frame().loc["buses", "after"]
    assert f"After: {len(reduced.buses)} buses" in after.get_title() and shape in after.get_title()
    linked = {tuple(segment[0]) for segment in drawn(after, "hub link").get_segments()}
    assert linked == set(map(tuple, drawn(after, "hub").get_offsets()))


def test_a_layout_keeps_buses_apart_with_islands_and_odd_names():
    network = pypsa.Network()
    network.add("Bus", ["a", "b", "c", "d", r"$\nonsense$", "f", "alone"])
    for start, end in ["ab", "ac", "ad", (r"$\nonsense$", "f")]:
        network.add("Line", start + end, bus0=start, bus1=end, x=1.0, s_nom=10.0)
    network.add("Generator", "g", bus="b", p_nom=1.0, marginal_cost=1.0)
    before, _ = plot.before_after(network, ward_reduce(network))
    distances = pdist(drawn(before, "bus").get_offsets())
    assert distances.min() > 0.05 * distances.max()


def test_a_bus_without_coordinates_stands_by_a_neighbour(network):
    patchy = network.copy()
    patchy.buses.loc["town 50", ["x", "y"]] = 0.0
    before, _ = plot.before_after(patchy, ward_reduce(patchy, screening="box"))
    assert drawn(before, "bus").get_offsets()[:, 1].min() >= network.buses["y"].min()


def test_split_shows_the_papers_shares(shared):
    network = read_case(shared / "cases" / "14nodes.json.gz")
    network.remove("Generator", network.generators.index[network.generators["carrier"] == "load"])
    reduced = ward_reduce(network, active=["l4", "l13", "l14", "l16"], preset="paper", keep=["b6"])
    labels = {text.get_text() for text in plot.split(network, reduced, "g1").texts}
    assert labels == {f"b2: {5 / 7:.1%}", f"b4: {1 / 7:.1%}", f"b6: {1 / 7:.1%}"}


def test_loading_shows_the_branches_that_bind(solved):
    percent = 100 * solved.lines_t.p0.abs() / solved.lines["s_nom"]
    ax = plot.loading(solved)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert set(names) == set(percent.columns[percent.max() > 99.999])
    np.testing.assert_allclose(ax.images[0].get_array(), percent[names].T)


def test_an_overload_comes_first_and_is_crossed(solved):
    solved.model.solver_model = None
    weakened = solved.copy()
    line = solved.lines_t.p0.abs().min().idxmax()
    weakened.lines.loc[line, "s_nom"] = 1.0
    ax = plot.loading(weakened)
    assert ax.get_yticklabels()[0].get_text() == line
    assert list(ax.lines[-1].get_ydata()) == [0] * len(solved.snapshots)


@pytest.mark.thorough
def test_commitment_is_blank_where_a_unit_is_off(solved):
    given = plt.subplots()[1]
    assert plot.commitment(solved, ax=given) is given
    names = [label.get_text() for label in given.get_yticklabels()]
    off = solved.generators_t.status[names].T < 0.5
    assert off.any(axis=None)
    np.testing.assert_array_equal(given.images[0].get_array().mask, off)


def test_an_unreduced_network_is_drawn_and_summarised_with_its_links():
    n = triangle()
    n.add("Link", "dc", bus0="a", bus1="c", p_nom=5.0)
    n.lines.loc["bc", "x"] = np.nan
    with pytest.warns(WardWarning, match="unreduced"):
        reduced = ward_reduce(n)
    before, after = plot.before_after(n, reduced)
    assert "unreduced" in after.get_title() and "stays as it is" in str(summary(reduced))
    assert len(drawn(before, "link").get_segments()) == len(drawn(after, "link").get_segments()) == 1
    assert "is kept" in plot.split(n, reduced, "cheap").get_title()


def test_without_ratings_loading_shows_the_flows():
    n = triangle()
    n.lines["s_nom"] = np.inf
    ax = plot.loading(stock(n))
    np.testing.assert_allclose(ax.images[0].get_array()[:, 0], [200 / 3, 100 / 3, 100 / 3])


def test_what_cannot_be_drawn_is_refused(network):
    reduced = ward_reduce(network, screening="box")
    with pytest.raises(WardError, match="no results"):
        plot.loading(network)
    with pytest.raises(WardError, match="nonesuch"):
        plot.split(network, reduced, "nonesuch")
    with pytest.raises(WardError, match="not the network that was reduced"):
        plot.before_after(demo_network(buses=90, hours=1), reduced)
