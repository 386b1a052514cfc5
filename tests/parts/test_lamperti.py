import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exactsim_cli.algorithms.localized.band_walk.plain.squeeze import build_squeeze
from exactsim_cli.compiled.batches import BATCH
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis
from exactsim_cli.lamperti.sharp_bounds import sharp_phi_bounds
from exactsim_cli.lamperti.states import Spots, build_state_grid, find_states
from exactsim_cli.lamperti.table import build_table, locate, phi_at, positions_of, potential_at, state_at
from tests.support import HALF_LINE, JDCEV, cev, cir, custom, gbm, ou, problem_of, sine


def analysis(model):
    return ModelAnalysis(problem_of(model).model, 1.0)


def table_of(model):
    analysed = analysis(model)
    return build_table(analysed, *analysed.span([analysed.reach(side, 25) for side in SIDES]))


@kernel
def _read(table, positions, out):
    for i, y in enumerate(positions):
        panel = locate(table, y)
        out[0, i], out[1, i], out[2, i] = (
            state_at(table, panel, y),
            potential_at(table, panel, y),
            phi_at(table, panel, y),
        )


def read(table, positions):
    out = np.empty((3, len(positions)))
    _read(table, positions, out)
    return out


@pytest.mark.parametrize(
    ("model", "lower", "upper"),
    [
        (ou(), "natural unattainable", "natural unattainable"),
        (gbm(), "natural unattainable", "natural unattainable"),
        ({"type": "double_well", "x0": 0}, "entrance unattainable", "entrance unattainable"),
        (cir(0.5, 0.25, 0.5, 0.1), "entrance unattainable", "natural unattainable"),
        (cir(0.5, 0.2499, 0.5, 0.1), "regular reflecting", "natural unattainable"),
        (cir(0.5, 0, 0.5, 0.1), "exit absorbing", "natural unattainable"),
        (cev(0.7), "exit absorbing", "natural unattainable"),
        (cev(0.3), "regular absorbing", "natural unattainable"),
        (cev(-1), "regular absorbing", "natural unattainable"),
        (cev(1.5), "natural unattainable", "entrance unattainable"),
        (JDCEV, "entrance unattainable", "natural unattainable"),
        (custom(1, 1, 0.5, (0, 1)), "regular absorbing", "regular absorbing"),
        (custom("1 - 2*x", "sqrt(x*(1 - x))", 0.5, (0, 1)), "entrance unattainable", "entrance unattainable"),
        (custom("x * log(x)", "x", 2, HALF_LINE), "natural unattainable", "natural unattainable"),
        (custom("x - 100", 1), "natural unattainable", "natural unattainable"),
        (custom("x * (2 + sin(x))", 1), "natural unattainable", "natural unattainable"),
    ],
    ids=str,
)
def test_boundary_classes(model, lower, upper):
    assert [f"{edge.feller_class} {edge.behaviour.value}" for edge in analysis(model).edges] == [lower, upper]


def test_a_numerical_transform_is_good_to_rounding_error():
    table, x = table_of(custom("-x", "0.2 + 0.1/(1 + x**2)", 0)), np.linspace(-0.9, 0.9, 1001)
    y = positions_of(table, x)
    assert y == pytest.approx(5 * x - 2.5 / np.sqrt(1.5) * np.arctan(x / np.sqrt(1.5)), abs=2e-14)
    assert read(table, y)[0] == pytest.approx(x, abs=2e-15)


def test_states_near_an_edge_keep_their_digits():
    table, x = table_of(cir(0.25, 0.28, 0.3, 0.02)), np.geomspace(1e-11, 1, 500)
    positions = positions_of(table, x)
    states, potentials, phis = read(table, positions)
    y, index = 2 * np.sqrt(x) / 0.3, 2 * 0.07 / 0.09 - 0.5
    assert states == pytest.approx(x, rel=1e-14, abs=0)
    assert np.diff(positions) == pytest.approx(np.diff(y), rel=1e-12, abs=0)
    assert np.diff(potentials) == pytest.approx(np.diff(index * np.log(y) - y**2 / 16), abs=1e-13)
    assert phis == pytest.approx(((index / y - y / 8) ** 2 - index / y**2 - 1 / 8) / 2, rel=1e-11)


def test_the_potential_includes_a_very_narrow_bump():
    table = table_of(custom("3 * exp(-((x - 0.31) / 1e-5)**2)", 1, 0))
    assert read(table, positions_of(table, np.array([1.0])))[1][0] == pytest.approx(
        3e-5 * np.sqrt(np.pi), rel=1e-9
    )


def test_sharp_bounds_of_the_sine_model():
    low, high = sharp_phi_bounds(analysis(sine()).form, table_of(sine()))
    assert -0.5 - 1e-10 < low <= -0.5 and 0.625 <= high < 0.625 + 1e-10


@settings(max_examples=25)
@given(st.floats(-3, 3), st.floats(0.1, 20), st.floats(0, 0.8), st.floats(1e-3, 1))
def test_tabulated_bounds_and_squeezes_hold_everywhere(height, frequency, wobble, width):
    drift = f"-x + {height} * sin({frequency} * x) + exp(-((x - 0.4) / {width})**2) - abs(x - 1)"
    model = custom(drift, f"1 + {wobble} * cos(x)", 0)
    table = table_of(model)
    nodes, squeeze = table.panels["y"], build_squeeze(table, analysis(model).form.phi_bounds)
    y = np.append(np.random.default_rng(1).uniform(nodes[0], nodes[-1], 20_000), nodes[:-1])
    _, potential, phi = read(table, y)  # which raises if phi is outside its panel's bounds
    for row, values in enumerate((potential, phi)):
        line = squeeze.lines[2 * np.rint((y - squeeze.origin) * squeeze.scale).clip(0).astype(int) + row]
        assert (np.abs(line["intercept"] + line["slope"] * y - values) <= line["width"]).all()


@kernel
def _states_from_grid(table, grid, spots, rows):
    for row in rows:
        for j, y in enumerate(row):
            spots[0].y[j] = y
        find_states(table, grid, spots[0], len(row))
        for j in range(len(row)):
            row[j] = spots[0].x[j]


@pytest.mark.parametrize(
    "model",
    [
        ou(x0=1e6, theta=1e6),
        gbm(sigma=3),
        cir(0.25, 0.28, 0.3, 0.02),
        JDCEV,
        custom("x*(1 - x)", "x*(1 - x)", 0.5, (0, 1)),
        custom("-x", "1 + 0.5*exp(-((x - 0.3)/1e-3)**2)", 0),
    ],
    ids=str,
)
def test_the_even_grid_gives_the_tables_states(model):
    table = table_of(model)
    nodes, grid, rng = table.panels["y"], build_state_grid(table), np.random.default_rng(1)
    within_panels = np.interp(rng.uniform(0, len(nodes) - 1, 200 * BATCH), np.arange(len(nodes)), nodes)
    y = np.append(rng.uniform(nodes[0], nodes[-1], 200 * BATCH), within_panels)
    x, truth = y.copy(), read(table, y)[0]
    _states_from_grid(table, grid, allocate(Spots, 1), x.reshape(-1, BATCH))
    assert np.isfinite(grid.cells["powers"]).mean() > 0.3
    assert (np.abs(x - truth) <= 1e-13 * np.abs(truth) + 1e-16).all()
