import gzip
import json
import pickle

import pypsa
import pytest

from pypsa_ward import demo_network
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF and tabs": lambda text: text.replace("\n ", "\r\n\t").encode(),
    "comments": lambda text: ('// the "base case\n' + text.replace('"Buses"', '/* } */ "Buses"')).encode(),
    "trailing comma": lambda text: text.replace("20.0\n", "20.0,\n").encode(),
    "other numbers": lambda text: text.replace("90.0", "9E+1").replace("20.0", '"20"').encode(),
    "UTF-32": lambda text: text.encode("utf-32"),
    "old Mac line ends, and Ctrl-Z": lambda text: text.replace("\n", "\r").encode() + b"\x1a",
    "a spare brace": lambda text: (text + "\n}\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def text(instance):
    return json.dumps(instance, indent=1, ensure_ascii=False)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_reads_the_same_however_it_is_saved_or_named(text, read_text, form):
    network = read_text(SAVED_AS[form](text), "CASE.TXT")
    assert list(network.loads_t.p_set["Genève"]) == [50, 90, 20]


def test_a_guessed_code_page_is_announced(text, read_text):
    with pytest.warns(WardWarning, match="Windows-1252"):
        assert "Zürich" in read_text(text.encode("cp1252")).buses.index


BROKEN = {
    "line 13, column .*cut short": lambda text: text[: text.index("90.0") - 6].encode(),
    "gzip data is cut short": lambda text: gzip.compress(text.encode())[:-30],
    "line .*, column 2: .*must not be followed": lambda text: (text + text).encode(),
    '"cheap" appears twice': lambda text: text.replace("dear", "cheap").encode(),
    "cut short or is not utf-16": lambda text: text.encode("utf-16")[:-1],
    "bytes that are no text": lambda text: bytes(range(256)),
    "empty": lambda text: b"",
    "no known format": lambda text: b"<html>Not found</html>",
    "neither UnitCommitment.jl": lambda text: b'{"a": 1}',
    "nest too deeply": lambda text: b"[" * 100_000,
    "times its size": lambda text: gzip.compress(b" " * 2**24) * 64,
    "pickle": lambda text: pickle.dumps(json.loads(text)),
    "periods would take the memory": lambda text: text.replace('(h)": 3', '(h)": 3e12').encode(),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_file_gets_one_line_with_its_name_and_the_cause(text, read_text, cause):
    with pytest.raises(WardError, match=rf"case\.json: .*{cause}") as error:
        read_text(BROKEN[cause](text))
    assert "\n" not in str(error.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(WardError, match=r"absent\.m: .*No such file"):
        read_case(tmp_path / "absent.m")


def test_a_case_and_the_demo_are_built_under_pypsas_new_interface(text, read_text):
    with pypsa.option_context("api.new_components_api", True):
        networks = read_text(text), demo_network(buses=50, hours=1)
        assert [len(network.lines.static) > 0 for network in networks] == [True, True]
