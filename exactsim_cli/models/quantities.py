"""The quantities of a path that an estimate can use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import (
    TIME,
    ZERO,
    Expr,
    apply,
    evaluate,
    number,
    variables,
)
from exactsim_cli.expressions.vocabulary import SUMMARIES
from exactsim_cli.models.model import Model
from exactsim_cli.wording import number_text

# Kinds of quantity, in the groups that algorithms declare.
INTEGRALS = frozenset({"integral", "exp_integral"})
DATED = frozenset({"x", "v", "discount", "bond", *INTEGRALS})
# A sampler gives an unbiased estimate of these, not their value on the path.
ESTIMATED = frozenset({"discount", *INTEGRALS})
BARRIERS = frozenset({"stays_above", "stays_below", "stays_between"})
HITS = frozenset({"hit_time", "hit_value"})
# Functions of the states at dates, which any sampler of those states gives.
STATES = frozenset({"x", "v", "average", "bond", *SUMMARIES})
EXTREMES = frozenset({"x_min", "x_max"})
DEFAULTS = frozenset({"alive", "default_time"})
# These need the whole path, and not only its states at some times.
MONITORED = BARRIERS | EXTREMES | HITS
JUMP_SUMS = frozenset({"jumps", "jump_total"})


@dataclass(frozen=True, order=True)
class Quantity:
    """One number that is recorded of each path.

    | kind | args | functions |
    |---|---|---|
    | x, v, discount | the date, or none for the horizon | |
    | stays_..., hit_... | the levels at t = 0 | the levels in t, if any of them moves |
    | sum_over and the like | | f(t, x) |
    | integral | its date | f(t, x) |
    | exp_integral | dates | an f for each: it is exp of the sum of their integrals |
    | bond | its date and its maturity | its price, in the state x at that date |

    In a system it belongs to a `factor`, or else is a summary whose function is in several, as in a.x - b.x.
    """

    kind: str
    args: tuple[float, ...] = ()
    label: str = ""  # the column, where there are functions; it tells quantities apart in their place
    functions: tuple[Expr, ...] = field(default=(), compare=False)
    factor: str = ""

    @cached_property
    def column(self) -> str:
        """Its name in the samples, and in expressions."""
        plain = f"{self.kind}({', '.join(map(number_text, self.args))})" if self.args else self.kind
        return f"{self.factor}." * bool(self.factor) + (self.label or plain)

    def of(self, factor: str) -> "Quantity":
        """The same quantity of another factor. The name "" is that of a factor as it sees itself."""
        return replace(self, factor=factor)

    @property
    def corridor(self) -> tuple[float, float]:
        """The open interval that a `stays_` quantity is about, at t = 0."""
        low = -math.inf if self.kind == "stays_below" else self.args[0]
        return low, math.inf if self.kind == "stays_above" else self.args[-1]

    @property
    def levels(self) -> tuple[Expr, ...]:
        """The levels of a barrier or a hitting quantity, as expressions in t."""
        return self.functions or tuple(map(number, self.args))

    def is_affine_integral(self, state: str) -> bool:
        """For an integral or its exponential: whether each function is a constant times this state plus one of t."""
        return all(
            variables(f) <= {state, "t"} and is_affine_in(f, [state]) and derivative(f, state).is_number
            for f in self.functions
        )

    def is_true_integral(self, model: Model) -> bool:
        """For an integral or its exponential: whether it follows from the one that this model has itself."""
        return self.is_affine_integral(model.true_integrand.name if model.true_integrand else "")

    @property
    def is_discount(self) -> bool:
        """For an affine integral of x: whether it is exp(-c integral(x) + ...) with no c below 0, or has no x."""
        slopes = [derivative(function).value for function in self.functions]
        return max(slopes) <= 0 if self.kind == "exp_integral" else not any(slopes)

    @property
    def integrand(self) -> Expr:
        """For an integral or its exponential: one function of t and x, to be integrated up to the last date."""
        last = max(self.args)
        terms = zip(self.functions, self.args, strict=True)
        return sum(
            (f if date == last else apply("where", apply("lt", TIME, date), f, 0) for f, date in terms), ZERO
        )


@dataclass(frozen=True)
class Estimand:
    """What an estimate estimates: usually the mean of `value`, whose variables are the columns of `quantities`."""

    value: Expr
    quantities: tuple[Quantity, ...]
    given_reference: float | None = None
    # The factors whose integral enters in such a way that an unbiased estimate of it will not do.
    true_integrals: frozenset[str] = frozenset()
    # For a conditional mean. `value` is 0 on the paths on which this is.
    condition: Expr | None = None
    # For the quantile of `value` at this level, or for the mean above that quantile.
    level: float | None = None
    is_tail_mean: bool = False

    @property
    def is_mean(self) -> bool:
        """Whether it is a mean over all paths."""
        return self.condition is None and self.level is None

    @property
    def where_it_holds(self) -> "Estimand":
        """For a conditional mean: that of the expression itself."""
        is_guarded = self.value.op == "where" and self.value.args[0] is self.condition
        return self.mean_of(self.value.args[1] if is_guarded else self.value)

    def mean_of(self, value: Expr) -> "Estimand":
        """The mean of another expression in some of the same quantities."""
        used = variables(value)
        quantities = tuple(quantity for quantity in self.quantities if quantity.column in used)
        return Estimand(value, quantities, true_integrals=self.true_integrals)

    def paid(self, columns: Mapping[str, Floats]) -> Floats:
        """`value` on each path. Only its own columns are looked at, however many there are."""
        own = {quantity.column: columns[quantity.column] for quantity in self.quantities}
        return evaluate(self.value, own or {"": next(iter(columns.values()))})


def same_date(a: float, b: float) -> bool:
    """Equal but for rounding, as 0.1 * 3 and 0.3 are."""
    return math.isclose(a, b, rel_tol=1e-14)
