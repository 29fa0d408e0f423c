import json

import pytest

from pypsa_ward.files import read_case


@pytest.fixture
def read_text(tmp_path):
    """Save text, bytes or a JSON document under a name, and read it as a case."""

    def read(content, name="case.json"):
        if isinstance(content, dict):
            content = json.dumps(content, indent=1, ensure_ascii=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(tmp_path / name)

    return read


@pytest.fixture
def instance():
    """A UnitCommitment.jl instance of two buses, two units and three hours."""
    off = {"Initial status (h)": -5, "Initial power (MW)": 0}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 3, "Power balance penalty ($/MW)": 500.0},
        "Buses": {"Zürich": {"Load (MW)": 0}, "Genève": {"Load (MW)": [50.0, 90.0, 20.0]}},
        "Generators": {
            "cheap": {
                "Bus": "Zürich",
                "Production cost curve (MW)": [10, 60, 100],
                "Production cost curve ($)": [150, 650, 1450],
                "Startup costs ($)": [40.0],
                **off,
            },
            "dear": {
                "Bus": "Genève",
                "Production cost curve (MW)": [15, 80],
                "Production cost curve ($)": [600, 2550],
                "Startup costs ($)": [70.0],
                **off,
            },
        },
        "Transmission lines": {
            "tie": {
                "Source bus": "Zürich",
                "Target bus": "Genève",
                "Susceptance (S)": 8.0,
                "Normal flow limit (MW)": 80.0,
                "Flow limit penalty ($/MW)": -1,
            }
        },
    }
