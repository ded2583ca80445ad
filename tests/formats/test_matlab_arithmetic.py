"""The arithmetic in a case file gives what MATLAB gives, and everything else is refused with its line."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore import limits
from gridstore.errors import InputError
from gridstore.formats.matpower_file import parse_m

START = "A = [1 2 3; 4 5 6]; r = [7 8 9];\n"


def value_of_x(code):
    return np.atleast_2d(parse_m(f"{START}{code}\nmpc.bus = x;")["bus"])


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [-2^2, 2^-1, 2^3^2, 8/2/2, 1-2-3, 1+2*3, 1d2, 6./3]", [[-4, 0.5, 64, 2, -4, 7, 100, 2]]),
        ("x = [1 -2, 1 - 2, 1-2, (1 -2), r(1) (2), 3 +1]", [[1, -2, -1, -1, -1, 7, 2, 3, 1]]),
        ("x = [12/sqrt(16) 1 ...\n 2; 0:2]", [[3, 1, 2], [0, 1, 2]]),
        ("x = r'; % it's a column, isn't it", [[7], [8], [9]]),
        ("x = A .* r + [10; 20]", [[17, 26, 37], [48, 60, 74]]),
        ("x = A * r'", [[50], [122]]),
        ("x = [1:1+2, 3:-2:0, 5:4, 0:0.1:0.3]", [[1, 2, 3, 3, 1, 0, 0.1, 0.2, 0.3]]),
        ("x = [A(end, end), A(2), A(end), A(1, 2:end), r(A(1, end))]", [[6, 4, 6, 2, 3, 9]]),
        ("x = [A(:); A(A > 4); find(A == 2)]'", [[1, 4, 2, 5, 3, 6, 5, 6, 3]]),
        ("x = A([2 1], [3, 1])", [[6, 4], [3, 1]]),
        ("x = (r > 7) + (r > 7) + (~(r == 8) & r ~= 7 | false)", [[0, 2, 3]]),
        ("x = A; x(:, [1 3]) = x(:, [1 3]) / 2", [[0.5, 2, 1.5], [2, 5, 3]]),
        ("x = A; x(x(:, 1) > 2, 2:3) = 0", [[1, 2, 3], [4, 0, 0]]),
        ("x = A; x(:, 1) = [8 9]; x(end + 1, 2) = 1", [[8, 2, 3], [9, 5, 6], [0, 1, 0]]),
        ("x = [A; r]; x(1, :) = []; x(:, [true false true]) = []", [[5], [8]]),
        ("x(:, 2) = [1; 2]; x(3) = 5", [[0, 5], [0, 2]]),
        ("x = A; A(1) = 0; s.a = x; t = s; t.a(2) = 0; x = s.a", [[1, 2, 3], [4, 5, 6]]),
        ("x = [round(2.5), round(-0.5), fix(-1.7), mod(-1, 3), tan(acos(0.8)), cosd(60)]", [[3, -1, -1, 2, 0.75, 0.5]]),
        ("x = [sum(A), sum(r), sum(A, 2)']", [[5, 7, 9, 24, 6, 15]]),
        ("x = [size(A), length(A), numel(A), isempty([]), min(r), max(r, 8)]", [[2, 3, 3, 6, 1, 7, 8, 8, 9]]),
        ("[n, ~] = size(A); x = [zeros(n, 1), ones(n), repmat(3, n, 1)]", [[0, 1, 1, 3], [0, 1, 1, 3]]),
        ("x = [ismember(r, [9 7]), isinf(1/0), isnan(0/0)]", [[1, 0, 1, 1, 1]]),
        ("pi = 3; sum = [4 5]; x = [pi sum(2)]", [[3, 5]]),
        ("if r(1) > 7, x = 1; elseif 1 || unknown\n x = 2;\n else x = other(3); end", [[2]]),
        ("x = 1; if r > 7, x = 2; end\nif [], x = 3; end", [[1]]),
        ("x = []; for k = 1:size(A, 2)\n if k ~= 2, x = [x, A(2, k)]; end\nend", [[4, 6]]),
        ("clc; format long; clear r\nx = 1; disp('done'); fprintf('%d\\n', x)", [[1]]),
        ("define_constants; x = [PD BASE_KV BR_X ANGMIN PF PMAX RAMP_30 COST]", [[3, 10, 4, 12, 14, 9, 19, 5]]),
        ("[~, ~, a, ~, b] = idx_bus; c = idx_dcline; x = [a b c.LOSS1]", [[3, 1, 17]]),
    ],
)
def test_arithmetic(code, expected):
    actual = value_of_x(code)
    assert actual.shape == np.shape(expected)
    np.testing.assert_allclose(actual, expected)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.recursive(
        st.integers(1, 9).map(str),
        lambda inner: (
            st.builds("({})".format, inner)
            | st.builds("-{}".format, inner)
            | st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*", " * ", "/2*", "/4 + "]), inner)
        ),
        max_leaves=12,
    )
)
def test_signs_sums_and_products_bind_as_in_python(expression):
    assert value_of_x(f"x = [{expression}]").item() == pytest.approx(eval(expression))


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("x = system('ls')", "system is neither"),
        ("eval('x = 1')", "eval is neither"),
        ("disp(evalc('x = 1'))", "evalc is neither"),
        ("x = loadcase('case9')", "loadcase is neither"),
        ("!ls", "not understood"),
        ("x = @(a) a", "not understood"),
        ("x = [1 2i]", "not understood"),
        ("x = A(:, PD)", "PD is neither"),
        ("clear all; x = A", "A is neither"),
        ("s.a = 1; x = s.b", "s.b has not been set"),
        ("x = sqrt(-1)", "not a real number"),
        ("x = acos(1.1)", "not a real number"),
        ("x = (-8)^(1/3)", "not a real number"),
        ("x = A / A", r"Is \./ meant"),
        ("x = r ^ 2", r"Is \.\^ meant"),
        ("x = r * r", r"Is \.\* meant"),
        ("x = A + [1 2]", "2 × 3 and 1 × 2 do not match"),
        ("x = A(0, 1)", "0 is not a positive integer"),
        ("x = A(1.5)", "1.5 is not a positive integer"),
        ("x = A(3, 1)", "3 is beyond the end"),
        ("A(:, 1) = r", "1 × 3 values to 2 × 1 places"),
        ("A(1, 1) = []", "whole rows or columns"),
        ("x = r > 7; x(1) = 5", "true and false"),
        ("x = 'a' + 1", "text"),
        ("x = max(A, [], 2)", "max with 3"),
        ("[x, k] = max(r)", "several values"),
        ("if NaN, x = 1; end", "neither true nor false"),
        ("x = zeros(1e6)", "the limit is"),
        ("x = 1:1e15", "the limit is"),
        ("x = (1:1e6)' + (1:1e6)", "the limit is"),
        ("x = ones(1e6, 1) * ones(1, 1e6)", "the limit is"),
        ("x = A(ones(1, 1e6), ones(1, 1e6))", "the limit is"),
        ("x = repmat(A, 1e6, 1e6)", "the limit is"),
        ("A(1e6, 1e6) = 1", "the limit is"),
        pytest.param("x = " + "(" * 2000 + "1" + ")" * 2000, "nested too deeply", id="parentheses"),
        pytest.param("x = 1" + "+1" * 2000, "nested too deeply", id="terms"),
    ],
)
def test_anything_else_is_refused_with_its_line(code, reason):
    with pytest.raises(InputError, match=f"line 2 .*{reason}"):
        value_of_x(code)


@pytest.mark.parametrize(
    "code",
    [
        "for i = 1:200, for j = 1:200, end, end",
        "for i = 1:60, A = [A A]; end",
        "s.a = 1; for i = 1:60, s.left = s; s.right = s; end",
    ],
)
def test_loops_are_bounded(monkeypatch, code):
    monkeypatch.setattr(limits, "SCRIPT_OPERATIONS", 1000)
    monkeypatch.setattr(limits, "SCRIPT_VALUES", 100_000)
    with pytest.raises(InputError, match=r"line 2 .*the limit is"):
        value_of_x(code)


def test_a_refusal_inside_a_block_names_the_inner_line():
    with pytest.raises(InputError, match=r"line 4 \('x = rand;'\)"):
        value_of_x("for k = 1:2\n  if k == 2\n    x = rand;\n  end\nend")
    with pytest.raises(InputError, match="the if on line 2 is never closed"):
        value_of_x("if 1\n x = 1;")


def test_the_case_is_what_the_function_returns():
    assert parse_m("function new = f\nold.bus = 1; new = old; new.bus = 2;") == {"bus": 2}
    assert parse_m("function [baseMVA, bus] = f\nk = [1 2]; baseMVA = k(2); bus = 3;") == {"baseMVA": 2, "bus": 3}
    assert parse_m("define_constants; baseMVA = 2; bus = PD;") == {"baseMVA": 2, "bus": 3}


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([*"Arx10()[]{}':;,=-*^~. \n", "end", "if ", "for ", "sum(", "size(", "ones("])))
def test_any_code_is_evaluated_or_refused(words):
    with contextlib.suppress(InputError):
        assert value_of_x("x = " + "".join(words)).ndim == 2
