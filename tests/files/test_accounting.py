"""Whatever a RAW, UCTE or CGMES file holds reaches the network, or is named."""

import io
import re
import warnings
import zipfile

import numpy as np
import pytest

from pypsa_ward import WardError, WardWarning, read_case

pypowsybl = pytest.importorskip("pypowsybl")

SECTIONS = (
    "system bus load shunt generator branch switch transformer area dc vsc table multi section zone transfer "
    "owner facts switched gne motor substation"
)
MACHINE = "{},'{}',100,0,99,-99,1,0,0,100,0,1,0,0,1,{},100,300,0"
GRID = {
    "bus": ["1,'WEST',230,3", '2,"O\'HARE / 2",230,1', "3 'EAST' 230 2 / blanks part fields too"],
    "load": ["3,'1 ',1,1,1,100,0"],
    "generator": [MACHINE.format(1, "1 ", 1)],
    "branch": ["1,-2,'1',0,0.1,0,'',500", "2,3,,,0.1"],
}
RATINGS = "80," * 12
CONVERTERS = [f"{bus},2,20,10,0,10,230" for bus in (1, 3)]


@pytest.fixture
def read(read_text):
    """Return a network, and the one warning that is not about costs."""

    def with_warning(content, name):
        with warnings.catch_warnings(record=True, action="always") as caught:
            network = read_text(content, name)
        assert not [warning for warning in caught if "is deprecated, use" in str(warning.message)]
        said = [str(own.message) for own in caught if own.category is WardWarning]
        (account,) = [text for text in said if "no costs" not in text] or [""]
        return network, account

    return with_warning


def raw(**added):
    sections = ([*GRID.get(name, []), *added.get(name, []), "0 / end"] for name in SECTIONS.split())
    return "\n".join(
        ["0, 100.0, 35, 0, 1, 50.0", "title", "", *(line for own in sections for line in own), "Q"]
    )


def test_raw_names_lose_their_padding_and_quotes(read):
    network, said = read(raw(), "grid.raw")
    assert (list(network.generators.index), list(network.loads.index), said) == (["B1-G1"], ["B3-L1"], "")
    assert network.lines.s_nom.to_dict() == pytest.approx({"L-1-2-1": 500, "L-2-3-1": np.inf})
    assert network.buses.label["B2"] == "O\u2019HARE / 2"


def test_raw_distributed_generation_and_closed_switches_count(read):
    loads = [f"2,'{on}',1,1,1,50,0,0,0,0,0,1,1,0,30,0,{on}" for on in (0, 1)]
    switches = [f"1,3,'@{closed}',0.0002,{RATINGS}{closed}" for closed in (0, 1)]
    network, said = read(raw(load=loads, switch=switches), "grid.raw")
    assert (network.loads.p_set.to_dict(), said) == ({"B3-L1": 100, "B2-L0": 50, "B2-L1": 20}, "")
    assert list(network.lines.loc["L-1-3-@1", ["x", "s_nom"]]) == pytest.approx([0.0002 * 230**2 / 100, 80])
    assert len(network.lines) == 3


def test_raw_status_counts_within_a_substation_with_nodes(read):
    nodes = [f"{node},'N',3,1" for node in range(1, 7)]
    switches = [f"1,{node},'1','S',2,{2 if node == 2 else 1}" for node in range(2, 7)]  # 2 is stuck closed
    terminals = ["3,2,'L','1 '", "3,3,'L','2'", "3,4,'M','1'", "3,5,'B',2,'1'", "3,6,'3',1,2,'1'"]
    text = raw(
        load=["3,'2',0,1,1,25,0"],
        generator=[MACHINE.format(3, 1, 0)],
        transformer=["1,2,3,'1',1,1,1,0,0,2,'',3", "0,0.3,100,0,0.25,100,0,0.35,100", "1", "1", "1"],
        substation=["1,'YARD'", *nodes, "0", *switches, "0", *terminals, "0"],
    )
    network, said = read(text, "grid.raw")
    assert (list(network.loads.p_set), list(network.generators.index), said) == ([100], ["B1-G1"], "")
    assert list(network.transformers.index) == ["T-1-2-3-1 leg 1", "T-1-2-3-1 leg 2"]
    assert network.loads.bus.item().startswith("VL3")


def test_raw_limits_are_the_files_or_none(read):
    converters = ["1,2,1,50,1,0,0,0,400,0", "3,1,1,400,1,0,0,0,300,1000"]  # 1 kA at 230 kV is 398 MVA
    text = raw(generator=["3,'1',5"], dc=['"SEA 1",1,5,50,400', *CONVERTERS], vsc=["'V',1,1", *converters])
    network, said = read(text, "grid.raw")
    assert network.links.p_nom.to_dict() == {"TwoTerminalDc-SEA 1": np.inf, "VscDcTransmissionLine-V": 300}
    assert list(network.generators.loc["B3-G1", ["p_min_pu", "p_max_pu"]]) == [-np.inf, np.inf]
    assert "no stated limit: 1 (B3-G1)" in said and "none is stated: 1 (TwoTerminalDc-SEA 1)" in said


def test_raw_defaults_of_a_transformer_follow_its_codes(read):
    network, _ = read(raw(transformer=["1,3,0,'1',2,2", "0,0.1", ",,0,50", ","]), "grid.raw")
    assert list(network.transformers.iloc[0][["x", "s_nom"]]) == pytest.approx([0.05, 50])


def test_raw_records_that_are_not_modelled_are_counted_in_one_warning(read):
    text = raw(
        bus=["4,'OLD',230,4"],
        load=["4,'1',1,1,1,25,0", "3,'1',1,1,1,90,0"],
        shunt=["2,'1',1,3,0", "2,'2',1,0,50", "2,'3',0,3,0"],
        generator=[MACHINE.format(bus, 1, 1) for bus in (2, 4)],
        branch=["3,4,'1',0,0.1", "1,3,'1',0,0"],
        transformer=["1,3,0,'2'", "0,0.1,100", f"1,0,20,{RATINGS}3,0,0,30,-30,1.1,0.9,33,1", "1,0"],
        area=["1,0,40", "2,0,0"],
        table=["1, -20,1.5,0, 20,1.5,0", "0,0,0"],
        multi=["'M',2,1,1,1", *CONVERTERS, "1,1", "1,2"],
        transfer=["1,2,'A',40"],
        facts=["'SERIES',1,2,1", "'STATCOM',1,0,1"],
        gne=["'G','model',1,2,0,0,0"],
        motor=["2,'1',1"],
    )
    network, said = read(text, "grid.raw")
    assert network.loads.p_set.sum() == pytest.approx(90) and list(network.generators.index) == ["B1-G1"]
    assert {"B1", "B2", "B3", "B4"} - set(network.buses.index) == {"B4"}
    once = "type.1 replace shunts reactance correction shifters interchange multi- transfers FACTS GNE"
    counts = {"isolated": 3, "induction": 1} | dict.fromkeys(once.split(), 1)
    assert {word: int(re.search(rf"{word}[^:;]*: (\d+) \(line", said)[1]) for word in counts} == counts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (raw().replace("0,", "1,", 1), "IC = 1, so it only changes another case"),
        (raw(load=["2,'1',1,1,1,1O0"]), "line 10, load data: PL cannot be '1O0'"),
        (raw(branch=["1,33,'1',0,0.1"]), "line 16, branch data: there is no bus 33"),
        (raw(generator=[MACHINE.format(3, 1, 1) + "400"]), "line 13, generator data: .* PB exceeds"),
        (raw(transformer=["1,3,0", "Q"]), "line 18: .*cut short"),
    ],
    ids=["change case", "bad number", "unknown bus", "crossed limits", "cut short"],
)
def test_a_raw_refusal_names_the_place_and_the_cause(read_text, text, cause):
    with pytest.raises(WardError, match=cause):
        read_text(text, "grid.raw")


def test_a_raw_file_without_its_end_is_named(read):
    assert "cut short" in read(raw().partition("2,3,,,")[0], "grid.raw")[1]


def ucte(*more):
    def node(code, output, limits=""):
        return f"{code} {'':12} 0 2 400.00 {10:7} {0:7} {-output:7} {0:7} {limits}"

    nodes = [
        node("FAAAAA11", 90),
        node("FBBBBB11", 90, f"{-20:7} {-50:7}"),
        node("FCCCCC11", 9, f"{0:7} {0:7}"),
    ]
    lines = [f"FAAAAA11 F{name * 5}11 1 0 {1:6} {x:6} {0:8} {1000:6}" for name, x in (("B", 10), ("C", 0))]
    return "\n".join(["##C 2007.05.01", "##N", "##ZFR", *nodes, "##L", *lines, *more, ""])


def test_ucte_limits_are_the_files_or_none_and_other_blocks_are_counted(read):
    network, said = read(ucte("##E", "FR BE 100.0"), "grid.uct")
    ranges = network.generators[["p_min_pu", "p_max_pu"]].mul(network.generators.p_nom, axis=0)
    assert ranges.to_numpy().tolist() == [[-np.inf, np.inf], [20, 50], [-np.inf, np.inf]]
    for words in ("no stated limit: 2", "##E that are left out: 1 (line 11)", "0.05 ohm: 1"):
        assert words in said


def test_a_bad_number_in_ucte_is_refused_with_its_columns(read_text):
    with pytest.raises(WardError, match="line 8: the current limit in columns 46 to 51"):
        read_text(ucte().replace("1000", "1O00"), "grid.uct")


@pytest.fixture(scope="module")
def profiles():
    with zipfile.ZipFile(pypowsybl.network.create_ieee9().save_to_binary_buffer("CGMES")) as saved:
        return {re.split(r"[_.]", name)[-2]: saved.read(name).decode() for name in saved.namelist()}


def zipped(profiles, changed="", pattern="^$", replacement=""):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in profiles.items():
            text = re.sub(pattern, replacement, text, flags=re.DOTALL) if name in changed else text
            archive.writestr(f"grid_{name}.xml", text)
    return buffer.getvalue()


def test_cgmes_leaves_out_what_is_not_in_service(read, profiles):
    idle = r"\g<0><cim:Equipment.inService>false</cim:Equipment.inService>"
    network, _ = read(zipped(profiles, "SSH", '<cim:EnergyConsumer rdf:about="#_B5-L">', idle), "grid.zip")
    assert sorted(network.loads.index) == ["B6-L", "B8-L"]


def test_cgmes_takes_the_lowest_of_several_sets_of_ratings(read, profiles):
    terminal = re.search(r'<cim:Terminal rdf:ID="(_L7-8-0[^"]*)', profiles["EQ"])[1]
    added = """<cim:OperationalLimitType rdf:ID="_patl">
        <cim:IdentifiedObject.name>PATL</cim:IdentifiedObject.name></cim:OperationalLimitType>"""
    for season, value in (("winter", 90), ("summer", 70)):
        added += f"""<cim:OperationalLimitSet rdf:ID="_{season}">
        <cim:IdentifiedObject.name>{season}</cim:IdentifiedObject.name>
        <cim:OperationalLimitSet.Terminal rdf:resource="#{terminal}"/></cim:OperationalLimitSet>
        <cim:ActivePowerLimit rdf:ID="_{value}"><cim:IdentifiedObject.name>P</cim:IdentifiedObject.name>
        <cim:ActivePowerLimit.value>{value}</cim:ActivePowerLimit.value>
        <cim:OperationalLimit.OperationalLimitSet rdf:resource="#_{season}"/>
        <cim:OperationalLimit.OperationalLimitType rdf:resource="#_patl"/></cim:ActivePowerLimit>"""
    network, said = read(zipped(profiles, "EQ", "(?=</rdf:RDF>)", added), "grid.zip")
    assert network.lines.s_nom["L7-8-0"] == 70 and "lowest of several ratings: 1 (L7-8-0)" in said


def test_cgmes_equipment_that_is_not_converted_is_counted_by_class(read, profiles):
    renamed = zipped(profiles, "EQ SSH", r"cim:EnergyConsumer\b(?!\.)", "cim:FrequencyConverter")
    _, said = read(renamed, "grid.zip")
    assert "class FrequencyConverter that is left out: 3" in said


@pytest.mark.parametrize(
    ("kept", "edit", "cause"),
    [
        ("EQ TP SV", (), r"lacks the steady state hypothesis \(SSH\)"),
        ("EQ SSH", (), r"lacks the topology profile \(TP\)"),
        ("TP SSH", (), r"lacks the equipment profile \(EQ\)"),
        ("EQ TP SSH", ("EQ", "<cim:BaseVoltage .*?</cim:BaseVoltage>"), "lacks the boundary set"),
        ("EQ TP SSH", ("SSH", "Consumer.p>125", "Consumer.p>12,5"), r"SSH\.xml: EnergyConsumer\.p of B5-L"),
        ("EQ TP SSH", ("TP", "</rdf:RDF>"), r"TP\.xml: .*damaged"),
    ],
)
def test_a_cgmes_refusal_names_what_is_missing(read_text, profiles, kept, edit, cause):
    with pytest.raises(WardError, match=cause):
        read_text(zipped({name: profiles[name] for name in kept.split()}, *edit), "grid.zip")


def test_cgmes_that_is_packed_otherwise_is_told_how(profiles, tmp_path):
    (tmp_path / "EQ.xml").write_text(profiles["EQ"])
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as archive:
        archive.writestr("grid.zip", zipped(profiles))
    for path in (tmp_path, tmp_path / "EQ.xml", tmp_path / "nested.zip"):
        with pytest.raises(WardError, match=r"put the XML files .* into one zip archive"):
            read_case(path)
