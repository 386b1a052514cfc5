"""How rare the jumps are that carry the score of an intensity or of a mark's probabilities.

The score of an intensity L is the sum of L_dot / L over the jumps, less the integral of L_dot. A sample without those
jumps sees only the second part. Where L is 0 and L_dot is not, no sample ever has them, and the score is biased.
"""

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.in_time import parts_in_time, smooth_intervals
from exactsim_cli.expressions.switches import switch_points
from exactsim_cli.expressions.tree import ZERO, evaluate
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis
from exactsim_cli.models.marks import DoubleExponential
from exactsim_cli.sensitivities.nudge import NotCovered
from exactsim_cli.sensitivities.rules.diffusion.motion import Motion

_EARLIER_JUMPS, _MOST_POINTS = np.arange(8.0), 400


def rarity_of(motion: Motion, analysis: ModelAnalysis) -> float:
    """The number of paths to each such jump, at typical states; 0 if there is no such score."""
    if (jumps := motion.model.jumps) is None:
        return 0.0
    chances = {each.mark.p_up for each in motion.nearby_jumps if isinstance(each.mark, DoubleExponential)}
    if motion.intensity is ZERO and len(chances) < 2:
        return 0.0
    functions, horizon = [jumps.intensity, motion.intensity], analysis.horizon
    times = _between(
        np.union1d(smooth_intervals(parts_in_time(functions), horizon), np.linspace(0, horizon, 9))
    )

    def on_grid(action: float) -> tuple[Floats, Floats]:
        low, high = analysis.span([analysis.reach(side, action) for side in SIDES])
        states = _between(np.union1d(switch_points(functions, "x", low, high), np.linspace(low, high, 33)))
        grid = {"t": times[:, None, None], "x": states[:, None], "jumps": _EARLIER_JUMPS}
        return evaluate(functions[0], grid), np.abs(evaluate(functions[1], grid))

    rates, changes = on_grid(1e4)
    if ((rates <= 0) & (changes > 0)).any():
        raise NotCovered
    rates, changes = on_grid(2)
    # By Kish's formula, for the terms L_dot / L.
    rarity = (
        np.mean(np.where(changes > 0, changes**2 / rates, 0.0)) / changes.mean() ** 2
        if changes.any()
        else 0.0
    )
    if len(chances) > 1:
        rarity = max(rarity, 1 / (rates.mean() * min(*chances, 1 - max(chances))))
    return float(rarity) / horizon


def _between(points: Floats) -> Floats:
    middles = (points[:-1] + points[1:]) / 2
    return middles[:: 1 + len(middles) // _MOST_POINTS]
