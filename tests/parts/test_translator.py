"""A compiled function does what Python does with the same source."""

import math
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.instructions import bits_of, from_bits, select
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.structs import Struct, allocate
from exactsim_cli.compiled.translator.kinds import TranslationError
from exactsim_cli.errors import RunError

WHOLES = st.integers(-1000, 1000)
REALS = st.floats(-1e6, 1e6) | st.sampled_from([math.inf, -math.inf, math.nan])
TABLE = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])


def assert_as_in_python(function, *arguments):
    np.testing.assert_equal(function(*arguments), function.__wrapped__(*arguments))


@kernel
def _on_wholes(a, b):
    divisor = b or 7
    quotients = a // divisor, a % divisor, a / divisor
    bitwise = (a & b) + 3 * (a | b) + 5 * (a ^ b), a >> 2, a << 3
    return (
        quotients[0], quotients[1], quotients[2], bitwise[0], bitwise[1], bitwise[2],
        a**3 - b, -a, abs(a), min(a, b, 5), max((a, b)), a and b, not a, -5 < a <= b, a in (b, 0, 1),
        (a < b) + (a == b), (a < b) & (a != 0), select(a > b, a, b), round(a / 2), int(a / 3),
    )  # fmt: skip


@given(WHOLES, WHOLES)
def test_operators_on_whole_numbers(a, b):
    assert_as_in_python(_on_wholes, a, b)


@kernel
def _on_reals(x, y):
    return (
        x + y, x - 2 * y, -x, abs(x), min(x, y), max(x, y, 1.0), np.fmin(x, y) + 0.0, np.fmax(x, y) + 0.0,
        x < y, x <= y, x > y, x >= y, x == y, x != y, not x, x or y, x and y, x if x > y else 2,
        math.isnan(x), math.isinf(x), math.isfinite(x), np.floor(x), np.ceil(x), from_bits(bits_of(x)),
    )  # fmt: skip


@given(REALS.filter(bool), REALS)
def test_operators_on_reals_and_what_becomes_of_a_nan(x, y):
    assert_as_in_python(_on_reals, x, y)


@kernel
def _functions(x):
    return (
        math.exp(x), math.log(x), math.sqrt(x), math.expm1(x), math.log1p(x), math.erfc(x), math.lgamma(x + 2),
        math.sin(x), math.cos(x), math.tan(x), math.atan(x), math.sinh(x), math.cosh(x), math.tanh(x),
        x**0.3, x**5, x**-2, math.copysign(x, -1),
    )  # fmt: skip


@given(st.floats(0.01, 20))
def test_mathematical_functions(x):
    assert _functions(x) == pytest.approx(_functions.__wrapped__(x), rel=1e-12)


@kernel
def _unsigned(a, b):
    return a + b, a >> np.uint64(60), a < b, a // b, a % b, float(a)


def test_unsigned_numbers_wrap_and_have_no_sign():
    a, b = 2**64 - 3, 10
    assert _unsigned(np.uint64(a), np.uint64(b)) == (7, 15, False, a // b, a % b, 2.0**64)


@kernel
def _loops(start, stop, step):
    total, last, other = 0, -1, (0, 1)
    for i in range(start, stop, step):
        if i % 3 == 0:
            continue
        while True:
            total, other = total + 0.5, (other[1], other[0] + i / 4)  # both become real
            if total * 2 > 9 or i % 2:
                break
        if total > 20:
            return total, last, other[0]
        last = i
    for index, weight in enumerate((1, 2.5, -3)):
        total += index * weight
    return total, last, other[-1]


@given(st.integers(-40, 40), st.integers(-40, 40), st.integers(-3, 3).filter(bool))
def test_loops_and_the_variables_that_they_widen(start, stop, step):
    assert_as_in_python(_loops, start, stop, step)


class Inner(NamedTuple):
    weight: float
    values: Floats


class Outer(NamedTuple):
    is_on: bool
    sides: tuple[Inner, Inner]
    extra: Inner | None


@compiled
def _weighted(inner):
    total = 0.0
    for value in inner.values:
        total += inner.weight * value
    return total


@kernel
def _views(outer, grid, i, j):
    chosen = outer.sides[i % 2] if outer.is_on else Inner(2, grid[i, j:])
    extra = 0.0 if outer.extra is None else _weighted(outer.extra)
    column = Inner(1.0, grid[:, j] if i else grid[-1, :j])
    return _weighted(chosen), extra, _weighted(column), grid[i, j], grid.shape[1], TABLE[i % 2, -1]


@given(st.integers(-3, 2), st.integers(-4, 3), st.booleans(), st.booleans(), st.booleans())
def test_tuples_arrays_and_their_views(i, j, is_on, has_extra, is_transposed):
    grid = np.arange(12.0).reshape(4, 3).T if is_transposed else np.arange(12.0).reshape(3, 4)
    sides = Inner(0.5, grid[0]), Inner(-1.0, grid[::-1, 1])
    assert_as_in_python(_views, Outer(is_on, sides, sides[1] if has_extra else None), grid, i, j)


class Entry(Struct):
    count: int
    size: float
    cells: Annotated[Floats, (2, 3)]


@kernel
def _store(entries, small, flags):
    entry = entries[-1]
    entry.count, entry.size, entry.cells[1, -1] = entry.count + small[0], small[1], 2.5
    small[0], flags[0] = -9, not flags[1]


def test_records_and_narrow_arrays_are_written_in_place():
    entries, small, flags = allocate(Entry, 2), np.array([-4, 7], np.int32), np.zeros(2, bool)
    _store(entries, small, flags)
    assert entries["count"].tolist() == [0, -4] and entries["size"].tolist() == [0, 7]
    assert entries["cells"].ravel().tolist() == [0] * 11 + [2.5]
    assert small.tolist() == [-9, 7] and flags.tolist() == [True, False]


@inlined
def _checked(x):
    if x < 0:
        raise RunError("negative, by 1 µm")
    return x


@compiled
def _twice(x):
    return 2 * _checked(x)


@kernel
def _fails(values):
    for i in range(len(values)):
        values[i] = _twice(values[i])


def test_a_failure_ends_the_kernel_at_once_with_its_message():
    values = np.array([1.0, -1.0, 1.0])
    with pytest.raises(RunError, match="negative, by 1 µm"):
        _fails(values)
    assert values.tolist() == [2, -1, 1]


@kernel
def _may_be_unset(x):
    if x > 0:
        y = x
    return y


@kernel
def _allocates(x):
    return len([x])


@kernel
def _mixes_signs(x):
    return np.uint64(1) if x else -1


@kernel
def _calls_python(x):
    return assert_as_in_python(x)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (_may_be_unset, "y may be unset"),
        (_allocates, "not supported"),
        (_mixes_signs, "no kind in common"),
        (_calls_python, "not marked as compiled"),
    ],
)
def test_what_cannot_be_compiled_is_refused(function, reason):
    with pytest.raises(TranslationError, match=reason):
        function(1.0)
