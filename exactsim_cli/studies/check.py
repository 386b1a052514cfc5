"""What can be said about a config without simulating it."""

import contextlib
import re

from exactsim_cli.algorithms.building import build_sampler
from exactsim_cli.algorithms.choice import Choice, choose, obstacle
from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.config.document import Document
from exactsim_cli.config.load import overridden, sweep_points, validate
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import ZERO
from exactsim_cli.lamperti.analysis import edges_of, frozen_analyses
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.formulas import formula, unit_form_formulas
from exactsim_cli.lamperti.unit_form import UnitForm
from exactsim_cli.models.domain import written_rule
from exactsim_cli.models.model import ABSORB, AUTO, REFLECT, RESET, SquareRootLaw, StochasticVariance
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import System
from exactsim_cli.report.summary import Record
from exactsim_cli.runner.job import prepare
from exactsim_cli.studies.breaks import breaks_in_x

_OF_A_MOVING_EDGE = {
    AUTO: Behaviour.ABSORBING,
    ABSORB: Behaviour.ABSORBING,
    REFLECT: Behaviour.REFLECTING,
    RESET: Behaviour.RESETTING,
}


def examine(document: Document) -> Record:
    """The findings of `exactsim check`. `refusal` is what `run` would refuse the config with.

    Of a sweep, the first point is shown.
    """
    points = [point for _, point in sweep_points(document)]
    configs = [validate(point) for point in points]
    problem, chosen, refusal = configs[0].problem(), None, None
    methods: dict[str, str] = {}
    try:
        choices = [
            choose(config, config.problem(), point) for config, point in zip(configs, points, strict=True)
        ]
        build_sampler(problem, choices[0], points[0])
        chosen = choices[0]
        if configs[0].has_more_than_means:  # their methods, and what is refused of them, come from a pilot
            job = prepare(overridden(points[0], {"samples": 1000, "tolerance": None}, "check"))
            chosen, methods = job.choice, {name: row.method for name, row in job.rows.items() if row.method}
    except InputError as error:
        refusal = str(error)
    reasons = {
        name: None if chosen and algorithm is chosen.algorithm else obstacle(algorithm, problem)
        for name, algorithm in ALGORITHMS.items()
    }
    return {
        "name": configs[0].name,
        **(
            _of_model(problem, configs[0])
            if isinstance(problem, Problem)
            else _of_system(problem, configs[0], chosen)
        ),
        "curves": _curves(configs[0]),
        "algorithms": {
            name: {"exact": ALGORITHMS[name].exact, "applies": not why, "reason": why}
            for name, why in reasons.items()
        },
        "algorithm": chosen and chosen.algorithm.name,
        "methods": methods,
        "sweep_points": len(points),
        "refusal": refusal,
    }


def _of_system(system: System, config: Config, chosen: Choice | None) -> Record:
    names = [part.algorithm.name for part in chosen.parts] if chosen else [None] * len(system.groups)
    return {
        "factors": {name: _of_model(factor, config, name) for name, factor in system.factors.items()},
        "correlation": system.correlation.tolist(),
        "groups": [
            {"factors": list(group.factors), "algorithm": name}
            for group, name in zip(system.groups, names, strict=True)
        ],
    }


def _of_model(problem: Problem, config: Config, name: str = "") -> Record:
    """A drift that is fitted to a curve is shown by its family's equation, as its formula says little."""
    model, jumps = problem.model, problem.model.jumps
    findings = {
        "equation": config.families[name].equation
        if model.fit
        else f"dX = ({formula(model.drift)}) dt + ({'sqrt(V)*x' if model.variance else formula(model.volatility)}) dW",
        "x0": model.x0,
        "variance": model.variance and _of_variance(model.variance),
        "jumps": jumps
        and {
            "intensity": formula(jumps.intensity),
            "size": formula(jumps.size),
            "mark": jumps.mark.model_dump(),
        },
        "kicks": [{"time": time, "size": size} for time, size in model.kicks],
        "moving_levels": [formula(level) for level in problem.moving_levels],
    }
    if model.variance:
        return {**findings, "breaks": [], "unit_volatility_form": None, "frozen_at": None, "boundaries": []}
    return {
        **findings,
        "breaks": breaks_in_x(problem),
        **_unit_form(problem),
        "boundaries": _boundaries(problem),
    }


def _of_variance(variance: StochasticVariance) -> Record:
    process, law = variance.process, variance.process.law
    drift, volatility = (re.sub(r"\bx\b", "V", formula(part)) for part in (process.drift, process.volatility))
    return {
        "equation": f"dV = ({drift}) dt + ({volatility}) dZ",
        "v0": process.x0,
        "rho": formula(variance.rho),
        "feller_ratio": 2 * law.inflow / law.sigma**2
        if isinstance(law, SquareRootLaw) and law.sigma**2
        else None,
    }


def _curves(config: Config) -> Record:
    """Enough of each curve to see that its file was read as meant."""
    return {
        name: {
            "points": len(curve.at),
            "at": [min(curve.at), max(curve.at)],
            "values": [min(curve.values), max(curve.values)],
            "interpolation": curve.interpolation,
        }
        for name, curve in (config.curves or {}).items()
    }


def _unit_form(problem: Problem) -> Record:
    """With coefficients in t, the form is that of one moment: the start, unless there is no noise then."""
    model, moment = problem.model, None
    if model.depends_on_time:
        moments = (share * problem.horizon for share in (0.0, 0.5, 1.0))
        moment = next((time for time in moments if model.frozen(time).volatility is not ZERO), 0.0)
        model = model.frozen(moment)
    return {"unit_volatility_form": unit_form_formulas(UnitForm(model)), "frozen_at": moment}


def _boundaries(problem: Problem) -> list[Record]:
    """Each edge's rule, and its class at t = 0. `later` has the others that it takes as the coefficients change."""
    model, horizon = problem.model, problem.horizon
    if not (edges := edges_of(model, horizon)):
        return []
    later = []
    with contextlib.suppress(InputError):
        later = [analysis.edges for analysis in frozen_analyses(model, horizon)[1:]]
    boundaries = []
    for side, (edge, moving) in enumerate(zip(edges, model.moving_edges, strict=True)):
        rule = model.edge_rules[side]
        kinds = dict.fromkeys(
            (e.feller_class, e.behaviour.value) for e in [edge, *(pair[side] for pair in later)]
        )
        first, *others = (
            {"class": kind, "behaviour": behaviour}
            for kind, behaviour in ([("moving", _OF_A_MOVING_EDGE[rule.kind].value)] if moving else kinds)
        )
        place = formula(moving) if moving else f"{edge.x:g}"
        boundaries.append({"x": place, "rule": written_rule(rule), **first, "later": others})
    return boundaries
