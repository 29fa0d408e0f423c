"""The expected values agree with GNU Octave 7.3."""

import numpy as np
import pytest

from pypsa_ward.errors import WardError
from pypsa_ward.files.matpower.m_file import parse_m

START = "function mpc = c\nmpc.bus = [1 2 3; 4 5 6];\n"
RESULTS = {
    "mpc.bus = 2 + 3 * 4 / 8 - 1;": [[2.5]],
    "mpc.bus = [-2^2, 2^-1, 2^3^2, 2^-1^2, -3*-2];": [[-4, 0.5, 64, 0.25, 6]],
    "mpc.bus = [1 -2 3 - 4 5-6 (7) +8];": [[1, -2, -1, -1, 7, 8]],
    "a = 3; mpc.bus = [a (2) 12/sqrt(16) cos(acos(.5)) 1d1];": [[3, 2, 3, 0.5, 10]],
    "mpc.bus(:, [2 3]) = mpc.bus(:, [3, 2]) / 1e1;": [[1, 0.3, 0.2], [4, 0.6, 0.5]],
    "mpc.bus(end, 2:end) = 0;": [[1, 2, 3], [4, 0, 0]],
    "mpc.bus = mpc.bus(:, end:-2:1).^2 .* [1; 2];": [[9, 1], [72, 32]],
    "mpc.bus(3) = mpc.bus(end);": [[1, 6, 3], [4, 5, 6]],
    "mpc.bus(1, :) = [];": [[4, 5, 6]],
    "mpc.bus = [mpc.bus(:, 1)'; 1:2];": [[1, 4], [1, 2]],
    "mpc.bus(mpc.bus(:, 1) > 2, 1) = -1;": [[1, 2, 3], [-1, 5, 6]],
    "k = find(~isinf(mpc.bus(:, 1)) & ...\n mpc.bus(:, 2) == 2); mpc.bus = mpc.bus(k, :);": [[1, 2, 3]],
    "old = mpc.bus; mpc.bus(1, 1) = 9; mpc.bus = mpc.bus - old;": [[8, 0, 0], [0, 0, 0]],
    "[a, b, c, d, e, f, g] = idx_bus; mpc.bus = [d e g];": [[4, 1, 3]],
    "define_constants; mpc.bus = [PD PF ANGMIN MU_PMAX APF COST];": [[3, 14, 12, 22, 21, 5]],
    "if 0\n for i = 1:2\n disp(i)\n end\nelseif 1 < 2, mpc.bus = 1;\nelse\n mpc.bus = 2;\nend": [[1]],
    "if 0\n if 1\n mpc.bus = 1;\n else\n mpc.bus = 2;\n end\nelse mpc.bus = 3;\nend": [[3]],
    "mpc.bus = 1;\nif true\n return\nend\nmpc.bus = 2;": [[1]],
}


@pytest.mark.parametrize("code", RESULTS)
def test_code_gives_what_matlab_gives(code):
    np.testing.assert_allclose(parse_m(START + code)["bus"], RESULTS[code])


@pytest.mark.parametrize(
    "code",
    [
        "system('ls');",
        "x = eval('1');",
        "for i = 1:2\nend",
        "mpc.bus(3, 1) = 1;",
        "mpc.bus(:, 1) = [1 2 3];",
        "x = mpc.bus * mpc.bus';",
        "x = sqrt(-1);",
        "x = 2i;",
        "if 1\nx = 1;",
        "x = " + "(" * 500 + "1" + ")" * 500,
    ],
    ids=lambda code: code[:20],
)
def test_other_code_is_refused_with_its_line(code):
    with pytest.raises(WardError, match=r"^line 3: "):
        parse_m(START + code)
