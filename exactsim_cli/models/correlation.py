"""The key `correlation`: its matrix, and which factors may be in it."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.fields import FieldError
from exactsim_cli.models.model import Model
from exactsim_cli.wording import number_text, suggestion

_GAUSSIAN_TYPES = ("ou", "gbm", "hull_white")
_ROUNDING = 1e-14  # of an eigenvalue, for each factor
_MOST_SHOWN = 15


def correlation_matrix(written: Mapping[str, Mapping[str, float]], models: Mapping[str, Model]) -> Floats:
    """The matrix in the order of `models`. Refuses one that no Brownian motions have, or that is not exact."""
    places = {name: index for index, name in enumerate(models)}
    matrix = np.where(np.eye(len(places)), 1.0, np.nan)
    for first, row in written.items():
        if first not in places:
            raise FieldError(("correlation", first), f"unknown factor; {suggestion(first, places)}")
        for second, value in row.items():
            path = "correlation", first, second
            if second not in places:
                raise FieldError(path, f"unknown factor; {suggestion(second, places)}")
            if not np.isnan(other := matrix[places[first], places[second]]) and other != value:
                raise FieldError(
                    path,
                    "a factor's correlation with itself is 1"
                    if first == second
                    else f"correlation.{second}.{first} says {number_text(other)}; give each pair once",
                )
            for name in (first, second) if value and first != second else ():
                if reason := _obstacle(models[name]):
                    raise FieldError(path, f"a correlation with '{name}' is not exact, as {reason}")
            matrix[places[first], places[second]] = matrix[places[second], places[first]] = value
    matrix = np.nan_to_num(matrix)
    if not _is_semidefinite(matrix):
        raise FieldError("correlation", _contradiction(matrix, list(places)))
    return matrix


def _obstacle(model: Model) -> str | None:
    if model.family not in _GAUSSIAN_TYPES:
        return (
            f"its type is {model.family}. Only ou, gbm and hull_white factors can be correlated; "
            "a factor of any type can be independent of the rest"
        )
    if model.linear is None or any(model.moving_edges):
        return "it has edges of its own. Drop its domain and boundary, or leave it independent"
    if model.jumps and not model.jumps.intensity.is_number:
        return "its jump intensity is not constant. Make it constant, or leave the factor independent"
    return None


def _is_semidefinite(matrix: Floats) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING * len(matrix))


def _contradiction(matrix: Floats, names: list[str]) -> str:
    """Names the entries among a set of factors that is at fault, and would not be without any one of them."""
    values, vectors = np.linalg.eigh(matrix)
    kept = list(range(len(names)))
    for index in np.argsort(np.abs(vectors[:, 0]), kind="stable"):
        others = [other for other in kept if other != index]
        if not _is_semidefinite(matrix[np.ix_(others, others)]):
            kept = others
    pairs = sorted(combinations(kept, 2), key=lambda pair: -abs(matrix[pair]))
    entries = [
        f"{names[a]}.{names[b]} = {number_text(matrix[a, b])}"
        + " (as for a pair left out)" * (not matrix[a, b])
        for a, b in pairs[:_MOST_SHOWN]
    ]
    rest = f" and the other entries among {', '.join(names[i] for i in kept)}" * (len(pairs) > _MOST_SHOWN)
    return (
        f"the matrix is not positive semidefinite (its least eigenvalue is {values[0]:.3g}), so no Brownian "
        f"motions have it. These cannot hold together: {', '.join(entries)}{rest}"
    )


def correlated_groups(matrix: Floats) -> list[list[int]]:
    """The sets of factors that correlations connect, each ascending, in the order of their first factors."""
    leaders = np.arange(len(matrix))
    while (leaders != (least := np.where(matrix != 0, leaders, len(matrix)).min(axis=1))).any():
        leaders = least
    return [np.flatnonzero(leaders == leader).tolist() for leader in np.unique(leaders)]
