"""The tangent and the score of dX = mu dt + s dW + jumps, as formulas. A dot is the rate of change in the key.

Move the path by s(t, X) E(t, X), where E = H + c(t) and H is an integral of w = s_dot / s^2 in x. By Ito's formula
the moved path has the new volatility, whatever c is. Its drift falls short of the new one by s B, with

    B = r + a E - E_t,    a = mu_x - (s_t + mu s_x) / s - s s_xx / 2,
                          r = mu_dot / s - (mu + s s_x) w - s^2 w_x / 2,

so by Girsanov's theorem the score is the integral of B dW. Ito's formula again turns that into what a sampler can
give. With g = B / s, over a stretch from (t0, x0) to (t1, x1) it is

    the integral of g(t1, .) from x0 to x1  -  the integral over t of (mu g + s^2 g_x / 2 + G_t) at (t, X_t),

where G_t is the integral of g_t from x0 to X_t. An intensity L adds the sum of L_dot / L over the jumps, less the
integral of L_dot over t, with L_dot taken along the tangent too.

If the key moves only the drift, the intensity or the law of the marks, E may be 0. Then no path moves, and the
score serves every quantity.
"""

from dataclasses import dataclass

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.powers import collect_powers
from exactsim_cli.expressions.tree import ZERO, Expr, variable
from exactsim_cli.sensitivities.rules.diffusion.motion import Motion

# E, and its first and second derivatives in t.
FIELD = E, E_T, E_TT = variable("e"), variable("e_t"), variable("e_tt")


@dataclass(frozen=True)
class Formulas:
    """In t, x and the FIELD."""

    w: tuple[Expr, Expr, Expr]  # and its derivatives in t
    a: Expr
    r: Expr
    g: Expr
    g_t: Expr
    running: Expr  # what is integrated over t, but for G_t
    at_jump: Expr  # also in the mark z

    @classmethod
    def of(cls, motion: Motion, moves_paths: bool) -> "Formulas":
        mu, s, jumps = motion.model.drift, motion.model.volatility, motion.model.jumps

        def tidy(expression: Expr) -> Expr:
            return collect_powers(expression, positive=motion.model.domain[0] >= 0)

        def over_s(expression: Expr) -> Expr:
            return ZERO if expression is ZERO else tidy(expression / s)

        s_x, w = tidy(derivative(s)), over_s(over_s(motion.volatility))
        w_t = derivative(w, "t")
        w_tt = derivative(w_t, "t")
        e, e_t, e_tt = (E, E_T, ZERO if w_tt is ZERO else E_TT) if moves_paths else (ZERO, ZERO, ZERO)
        a = tidy(derivative(mu) - over_s(derivative(s, "t") + mu * s_x) - s * derivative(s_x) / 2)
        r = tidy(over_s(motion.drift) - (mu + s * s_x) * w - s**2 * derivative(w) / 2)
        g = over_s(r + a * e - e_t)
        g_e, g_e_t = derivative(g, E.name), derivative(g, E_T.name)
        g_x, g_t = derivative(g) + g_e * w + g_e_t * w_t, derivative(g, "t") + g_e * e_t + g_e_t * e_tt
        intensity_dot = motion.intensity + derivative(jumps.intensity) * s * e if jumps else ZERO
        at_jump = motion.mark_score + (
            intensity_dot / jumps.intensity if jumps and intensity_dot is not ZERO else 0
        )
        return cls((w, w_t, w_tt), a, r, g, g_t, tidy(mu * g + s**2 * g_x / 2 + intensity_dot), at_jump)
