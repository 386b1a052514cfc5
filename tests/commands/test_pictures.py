"""The hitting times behind --plot."""

import math

import numpy as np
import pytest

from exactsim_cli import run
from exactsim_cli.config.load import read_document
from exactsim_cli.reference.lookup import first_passage_laws
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine
from exactsim_cli.studies.passages import Corridor, first_passages
from tests.support import JDCEV, MOST_STANDARD_ERRORS, assert_share, custom, gbm, ou, problem_of

BOUNDS = "min(hit_time(1), hit_time(-0.5), hit_time(2), T)"
KICK = {"intensity": 1, "size": 1}


@pytest.mark.parametrize(
    ("model", "estimate", "names"),
    [
        (ou(), "x", [None, None]),
        (gbm(), "alive", [None, None]),
        (ou(), f"{BOUNDS} * stays_above(-0.1)", ["level -0.5", "level 1"]),
        (ou(), "stays_between(-inf, 1 + t) + stays_above(0.5)", [None, "level 1 + t"]),
        (custom(0, 1, 0, ("t - 1", "inf")), "stays_below(2)", ["edge t - 1", "level 2"]),
        (JDCEV, "alive", ["edge 0", None]),
        (custom(0, 1, 0, ("t - 1", 2), boundary=["reflect", "auto"]), "alive", [None, "edge 2"]),
        (ou(domain=[-1, 1], boundary=["reflect", {"reset": 0}], jumps=KICK), "alive", [None, "level 1"]),
    ],
)
def test_the_sides_are_the_nearest_levels_and_the_absorbing_edges(model, estimate, names):
    assert Corridor.of(problem_of(model, estimates={"e": estimate})).names == names


@pytest.mark.parametrize(
    ("domain", "estimate"),
    [(("-inf", "inf"), BOUNDS), ((-0.5, 1), "x"), ((-0.5, "inf"), "stays_below(1)")],
    ids=["levels", "edges", "one of each"],
)
def test_each_side_has_its_share_and_its_times(domain, estimate):
    """The gambler's ruin, and Wald's identity."""
    config = {"model": custom(1, 1, 0, domain), "horizon": 10, "estimates": {"e": estimate}}
    job = prepare(read_document({**config, "samples": 20_000, "seed": 1}))
    with open_engine(1, None, None) as engine:
        lower, upper = first_passages(engine, job, Corridor.of(job.problem)).times
    chance, times = (math.e - 1) / (math.e - math.exp(-2)), np.append(lower, upper)
    assert len(times) == 20_000
    laws = first_passage_laws(job.problem, *Corridor.of(job.problem).levels)
    for side, law in zip((lower, upper), laws, strict=True):
        assert_share(np.arange(20_000) < np.sum(side < 0.4), law(np.array([0.4]))[0])
    assert_share(np.arange(20_000) < len(upper), chance)
    assert abs(times.mean() - (1.5 * chance - 0.5)) < MOST_STANDARD_ERRORS * times.std() / math.sqrt(20_000)


@pytest.mark.parametrize(("edge", "is_drawn"), [("1 - t", True), ("50 - t", False)])
def test_the_picture_needs_no_samples(tmp_path, edge, is_drawn):
    config = {
        "model": custom(0, 1, 0, (f"-({edge})", edge)),
        "horizon": 2,
        "samples": 2000,
        "algorithm": "euler",
    }
    files = run(config, out=tmp_path, plot=True, keep_samples=False, seed=1).record["files"]
    assert "paths.png" in files and ("hitting_time.png" in files) == is_drawn
    assert ("none of 2,000 paths met" in (tmp_path / "report.html").read_text()) != is_drawn
