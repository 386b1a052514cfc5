"""What can be said about a config without simulating it."""

from exactsim_cli.algorithms.registry import ALGORITHMS, choose, obstacle
from exactsim_cli.config.document import Document
from exactsim_cli.config.load import sweep_points, validate
from exactsim_cli.errors import InputError
from exactsim_cli.lamperti.analysis import edges_of
from exactsim_cli.lamperti.formulas import formula, unit_form_formulas
from exactsim_cli.lamperti.unit_form import UnitForm
from exactsim_cli.models.problem import Problem
from exactsim_cli.report.summary import Record
from exactsim_cli.runner.job import build_sampler


def examine(document: Document) -> Record:
    """`refusal` is what `run` would refuse the config with. Of a sweep, the first point is shown."""
    points = [point for _, point in sweep_points(document)]
    configs = [validate(point) for point in points]
    problem, chosen, refusal = configs[0].problem(), None, None
    try:
        choices = [
            choose(config, config.problem(), point) for config, point in zip(configs, points, strict=True)
        ]
        build_sampler(problem, choices[0], points[0])
        chosen = choices[0]
    except InputError as error:
        refusal = str(error)
    model = problem.model
    reasons = {
        name: None if chosen and algorithm is chosen.algorithm else obstacle(algorithm, problem)
        for name, algorithm in ALGORITHMS.items()
    }
    return {
        "name": configs[0].name,
        "equation": f"dX = ({formula(model.drift)}) dt + ({formula(model.volatility)}) dW",
        "x0": model.x0,
        "jumps": model.jumps
        and {
            "intensity": formula(model.jumps.intensity),
            "size": formula(model.jumps.size),
            "mark": model.jumps.mark.model_dump(),
        },
        "unit_volatility_form": unit_form_formulas(UnitForm(model)),
        "boundaries": _boundaries(problem),
        "algorithms": {
            name: {"exact": ALGORITHMS[name].exact, "applies": not why, "reason": why}
            for name, why in reasons.items()
        },
        "algorithm": chosen and chosen.algorithm.name,
        "sweep_points": len(points),
        "refusal": refusal,
    }


def _boundaries(problem: Problem) -> list[Record]:
    edges = edges_of(problem.model, problem.horizon) or []
    return [
        {"x": f"{edge.x:g}", "class": edge.feller_class, "behaviour": edge.behaviour.value} for edge in edges
    ]
