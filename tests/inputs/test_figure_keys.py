"""What is refused of sensitivities, quantiles, conditions, controls and Sobol points, and how."""

import jsonschema
import pytest

from exactsim_cli import InputError, run
from exactsim_cli.config.load import read_document
from exactsim_cli.studies.editor_schema import editor_schema
from tests.support import ROOT, cir, gbm, heston, lognormal_jumps, ou, simulate, sine

CONTROLLED = {"x": "x", "it": {"value": "x**2", "controls": ["x"]}}


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ({"quantile": 99.5, "of": "x"}, "between 0 and 1"),
        ({"quantile": 0.9}, "say of what"),
        ({"of": "x"}, "add its level"),
        ({"value": "x", "quantile": 0.9}, "does not go with `value`"),
        ({"quantile": 0.9, "tail_mean": 0.9, "of": "x"}, "does not go with `quantile`"),
        ({"quantile": 0.9, "of": "x", "given": "x > 0"}, "does not go with `quantile`"),
        ({"quantile": 0.9, "of": "discount"}, r"not the right law. Write it with integral\(x\)"),
        ({"value": "x", "given": "integral(x**2) > 1"}, r"it.given: .*\n.*not the right law"),
        ({"quantile": 0.9, "of": "y"}, r"it.of: y\n.*unknown name"),
        ({"value": "x", "controls": ["it"]}, "its own control"),
        ({"value": "x", "controls": ["meen"]}, "did you mean 'mean'"),
        ({"value": "x", "controls": "median"}, "must be a plain mean"),
        ({"value": "x", "controls": "range"}, "a control needs a reference, and 'range' has none"),
    ],
    ids=str,
)
def test_estimates(estimate, message):
    others = {
        "mean": "x",
        "median": {"quantile": 0.5, "of": "x"},
        "range": "x(0.2) * x(0.4) * x(0.6) * jumps**2",
    }
    with pytest.raises(InputError, match=message):
        simulate(ou(jumps={"intensity": 1, "size": 1}), 1, {**others, "it": estimate})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensitivities": {"d": "x0"}}, "did you mean 'model.x0'"),
        ({"sensitivities": {"d": "model.sigm"}}, "did you mean 'model.sigma'"),
        ({"sensitivities": {"d": "model.type"}}, "has no number at"),
        ({"sensitivities": {"d": "samples"}}, "has no number at"),
        ({"sensitivities": {"d": ["model.x0"] * 3}}, "one key, or two"),
        ({"sensitivities": {"d": {"to": "model.x0", "bump": 0}}}, "greater than 0"),
        (
            {"sensitivities": {"d": "model.x0"}, "estimates": {"a": "x", "a.d": "x"}},
            "'a.d', whose name is taken",
        ),
        ({"sensitivities": {"d": "model.x0"}, "estimates": {"q": {"quantile": 0.5, "of": "x"}}}, "has none"),
        ({"sensitivities": {"d": "model.x0"}, "algorithm": "poisson_kernel"}, "only plain means"),
        ({"estimates": {"q": {"quantile": 0.5, "of": "x"}}, "algorithm": "multilevel"}, "only plain means"),
        ({"estimates": CONTROLLED, "algorithm": "euler"}, "not its mean under euler"),
        ({"sampling": "sobol", "algorithm": "band_walk"}, "it is for transition"),
        (
            {
                "model": ou(jumps={"intensity": 0, "size": 1}),
                "sampling": "sobol",
                "sensitivities": {"d": "model.jumps.intensity"},
            },
            r"refused once it is bumped:\n.*\n  (sobol does not apply|the jump intensity)",
        ),
        ({"sampling": "halton"}, "'plain' or 'sobol'"),
    ],
    ids=str,
)
def test_other_keys(keys, message):
    with pytest.raises(InputError, match=message):
        run({"model": ou(), "horizon": 1, **keys})


@pytest.mark.parametrize(
    ("model", "estimate", "message"),
    [
        (cir(1, 1, 1, 1), "x", "Gaussian transitions"),
        (heston(), "x", "Gaussian transitions"),
        ({"a": gbm(), "b": sine()}, "a.x", r"Gaussian transitions .* \(b\)"),
        (gbm(jumps=lognormal_jumps(1, 0, 0.1)), "x", "jumps take a random number"),
        (gbm(), "x_max", "x_max needs the path between dates"),
        (ou(), "integral(x**2)", "needs the path at random times"),
        (gbm(), "discount", "needs the path at random times"),
    ],
    ids=str,
)
def test_sobol_points_say_why_they_do_not_apply(model, estimate, message):
    with pytest.raises(InputError, match=f"sobol does not apply: .*{message}"):
        simulate(model, 1, {"it": estimate}, sampling="sobol")


@pytest.mark.parametrize("name", ["greeks", "value_at_risk", "asian_controlled"])
def test_the_schema_takes_the_examples_and_their_resolved_configs(name):
    path = ROOT / f"configs/examples/{name}.yaml"
    jsonschema.validate(read_document(path).data, editor_schema())
    jsonschema.validate(run(path, samples=100, reference="none").record["config"], editor_schema())
