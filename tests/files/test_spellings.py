"""Random networks, spelt as people spell them, and random damage to what our own parsers read."""

import json
import random
import warnings
from contextlib import suppress
from datetime import datetime

import pytest

from pypsa_ward.errors import WardError
from pypsa_ward.files import read_case
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.limits import memory_limit
from pypsa_ward.files.matpower.m_file import parse_m
from pypsa_ward.files.pypsa_formats.csv_table import CsvFile
from pypsa_ward.files.tables.dates import readings
from tests.files.test_matlab_text import RESULTS, START

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_ward.errors.WardWarning")
DAYS = [datetime(2030, 1, day, 13) for day in (2, 13, 20)]


def save(path, text, rng):
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def as_folder(folder, sizes, demand, rng):
    def table(name, header, rows):
        gap, marks = rng.choice([(",", ",."), (", ", ",."), (";", ".,"), ("\t", ".,"), ("; ", ",.")])
        layout = rng.choice([".2f", ".6E", ".2f" if "," in gap else ",.2f"])

        def spelt(cell):
            return (
                cell if isinstance(cell, str) else format(cell, layout).translate(str.maketrans(",.", marks))
            )

        lines = [gap.join(map(spelt, row)) + rng.choice(["", "", "\n"]) for row in [header, *rows]]
        above, below = rng.choice(["", "Our grid\n\n"]), rng.choice(["", "\nSource: our own"])
        save(folder / f"{name}.csv", above + "\n".join(lines) + below, rng)

    def days():
        layout = rng.choice(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y/%m/%d %H:%M:%S"])
        return [day.strftime(layout) for day in DAYS]

    table("buses", ["Name"], [["a"]])
    table("loads", ["name", "bus"], [["d", "a"]])
    heading = rng.choice(["p_nom", "P Nom", "p_nom [MW]"])
    table("generators", ["name", "bus", heading], [[f"g{n}", "a", size] for n, size in enumerate(sizes)])
    table("snapshots", ["snapshot"], [[day] for day in days()])
    table("loads-p_set", ["snapshot", "d"], rng.sample(list(zip(days(), demand, strict=True)), 3))
    return folder


def as_matpower(folder, sizes, demand, rng):
    def matrix(rows):
        gap, end = rng.choice([" ", "\t", ", "]), rng.choice([";", "\n", "; % it's a row]\n"])
        layout = rng.choice(["{}", "{:+.6e}", "2*{}/2"])
        return "[" + end.join(gap.join(map(layout.format, row)) for row in rows) + "]"

    bus = matrix([[number, 1, load, 0, 0, 0, 1, 1, 0, 20] for number, load in enumerate(demand, start=1)])
    gen = matrix([[1, 0, 0, 0, 0, 1, 100, 1, size, 0] for size in sizes])
    text = f"mpc.baseMVA = 100;\nmpc.bus = {bus};\nmpc.gen = {gen}\nmpc.branch = [];"
    return save(folder / "case.m", text.replace("mpc.", rng.choice(["mpc.", "grid.", ""])), rng)


def as_json(folder, document, rng):
    text = json.dumps(document, indent=rng.choice([None, 1, "\t"]), sort_keys=rng.random() < 0.5)
    return save(
        folder / "case.json", rng.choice(["", "// ours\n"]) + text.replace("]", rng.choice(["]", ",]"])), rng
    )


def as_ucjl(folder, sizes, demand, rng):
    unit = {"Bus": "a", "Type": rng.choice(["Profiled", "profiled"]), "Cost ($/MW)": 1}
    document = {
        "Parameters": rng.choice([{"Time (h)": 3}, {"Version": "0.5", "Time horizon (min)": 180}]),
        "Buses": {"a": {"Load (MW)": demand}},
        "Generators": {
            f"g{n}": unit | {"Maximum power (MW)": rng.choice([size, [size] * 3])}
            for n, size in enumerate(sizes)
        },
    }
    return as_json(folder, document, rng)


def as_pglib_uc(folder, sizes, demand, rng):
    units = {
        f"g{n}": {"power_output_minimum": [0] * 3, "power_output_maximum": [size] * 3}
        for n, size in enumerate(sizes)
    }
    return as_json(
        folder,
        {"time_periods": 3, "demand": demand, "thermal_generators": {}, "renewable_generators": units},
        rng,
    )


@pytest.mark.parametrize(
    ("write", "seed"),
    [
        (write, seed)
        for write, seeds in {as_folder: 6, as_matpower: 3, as_ucjl: 2, as_pglib_uc: 2}.items()
        for seed in range(seeds)
    ],
)
def test_a_random_network_comes_back_however_it_is_spelt(tmp_path, write, seed):
    rng = random.Random(seed)
    sizes, demand = ([rng.randrange(1, 500_000) / 100 for _ in range(3)] for _ in range(2))
    network = read_case(write(tmp_path, sizes, demand, rng))
    assert list(network.generators.query("carrier != 'load'").p_nom) == pytest.approx(sizes)
    assert network.get_switchable_as_dense("Load", "p_set").to_numpy().ravel() == pytest.approx(demand)


def damaged(text, rng):
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(len(text) + 1)
        piece = rng.choice([*"[](){}:;,.'\"=-^\n\0 019e\\%", "end", "1e400", "", "", "if "])
        text = text[:at] + piece + text[at + rng.randrange(3) :]
    return text


def test_damaged_text_raises_nothing_but_our_error(instance, tmp_path):
    def parse_csv(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        table = CsvFile(tmp_path / "t.csv").table(lambda row: "name" in row)
        readings(table.cells[:, 0])
        table.numbers(range(1, len(table.header)))

    rng = random.Random(0)
    samples = [(parse_m, START + code) for code in RESULTS] * 60
    samples += [(parse_json, json.dumps(instance)), (parse_csv, 'name;p\n2030-01-02 10:00;"1.200,5"\n')] * 150
    for parse, text in samples:
        with suppress(WardError), memory_limit(tmp_path, 0.01), warnings.catch_warnings(action="ignore"):
            parse(damaged(text, rng))
