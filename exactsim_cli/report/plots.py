"""The pictures, each as PNG bytes."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.lookup import TerminalLaw
from exactsim_cli.wording import shortened

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # names come from users
}
Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]


@dataclass(frozen=True)
class PassageSample:
    """The times at which some of `count` paths first met the lower side, and the upper. `grid` is a scheme's."""

    times: tuple[Floats, Floats]
    count: int
    grid: Floats | None = None


@contextlib.contextmanager
def _canvas(png: io.BytesIO, title: str, x_label: str, y_label: str) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that the font lacks, and empty axes
        figure = Figure(figsize=(6.4, 4.4), dpi=120, layout="constrained")
        axes = figure.subplots()
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        yield axes
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=3)
        figure.savefig(png, format="png", metadata={"Software": None})


def _finite(sample: Floats) -> Floats:
    return sample[np.isfinite(sample)]


def density(title: str, what: str, samples: Mapping[str, Floats], law: TerminalLaw | None) -> bytes:
    """Histograms on the bins of the first sample. An atom is named, and left out so that the rest is visible."""
    first = _finite(next(iter(samples.values())))
    values, counts = np.unique(first, return_counts=True)
    atoms = values[counts > max(0.002 * len(first), 5)][:2] if len(values) > 100 else values[:0]
    low, high = np.quantile(first[~np.isin(first, atoms)], [0.001, 0.995])
    margin = max(0.03 * (high - low), 1e-12 * abs(high), 1e-300)
    edges = np.linspace(max(low - margin, first.min()), high + margin, 71)
    note = "".join(f"; {np.mean(first == atom):.1%} of paths are at {atom:g}" for atom in atoms)
    with _canvas(png := io.BytesIO(), title, what + note, "density") as axes:
        for index, (label, sample) in enumerate(samples.items()):
            heights = np.histogram(sample[~np.isin(sample, atoms)], edges)[0] / (len(sample) * np.diff(edges))
            axes.stairs(
                heights,
                edges,
                fill=index == 0,
                alpha=0.35 if index == 0 else 1,
                label=label,
                color=f"C{index}",
            )
        if law:
            mass = (
                np.diff(law.cdf(edges))
                - np.histogram(atoms, edges, weights=law.cdf(atoms) - law.cdf_left(atoms))[0]
            )
            axes.plot(
                (edges[1:] + edges[:-1]) / 2,
                mass / np.diff(edges),
                "k",
                lw=1.2,
                label=f"reference ({law.source})",
            )
    return png.getvalue()


def quantiles(title: str, what: str, samples: Mapping[str, Floats], law: TerminalLaw | None) -> bytes:
    """Against the law, or else against the first sample."""
    chances = 1 / (1 + np.exp(-np.linspace(-6.5, 6.5, 61)))
    (base, first), *others = samples.items()
    expected = np.quantile(_finite(first), chances)
    if law:
        low, high = np.full(
            (2, len(chances)), [[2 * expected[0] - expected[-1]], [2 * expected[-1] - expected[0]]]
        )
        for _ in range(50):
            middle = (low + high) / 2
            below = law.cdf(middle) < chances
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        expected, base, others = high, "reference", list(samples.items())
    with _canvas(png := io.BytesIO(), title, f"quantile of {what}: {base}", "quantile of the sample") as axes:
        axes.plot(expected[[0, -1]], expected[[0, -1]], "k", lw=0.8)
        for label, sample in others:
            colour = f"C{list(samples).index(label)}"
            axes.plot(
                expected,
                np.quantile(_finite(sample), chances),
                "o",
                ms=4,
                mfc="none",
                color=colour,
                label=label,
            )
    return png.getvalue()


def hitting_times(
    title: str,
    sides: Sequence[str | None],
    samples: Mapping[str, PassageSample],
    chances: Sequence[Callable[[Floats], Floats]] | None,
    horizon: float,
) -> bytes:
    """The density of the time at which each side is met first. With two sides, the lower one's is drawn downward.

    The area under each is the chance of that side. `chances` are the true ones, of having met it first by a time.
    """
    first = next(iter(samples.values()))
    pooled = np.concatenate(first.times)
    end = min(1.05 * float(np.quantile(pooled, 0.995)), horizon)
    edges = np.linspace(0, end, int(np.clip(np.sqrt(len(pooled)) / 3, 10, 90)) + 1)
    signs = {side: -1 if side == 0 and all(sides) else 1 for side, name in enumerate(sides) if name}
    left = 1 - len(pooled) / first.count
    x_label = "time" + f"; {left:.1%} of paths have met nothing by T = {horizon:g}" * (left >= 0.0005)
    with _canvas(png := io.BytesIO(), title, x_label, "density") as axes:
        for order, (side, sign) in enumerate(signs.items()):
            for index, (label, sample) in enumerate(samples.items()):
                bins = _on_whole_steps(edges, sample.grid)
                counts = np.diff(np.searchsorted(np.sort(sample.times[side]), bins * (1 + 1e-12), "right"))
                axes.stairs(
                    sign * counts / (sample.count * np.diff(bins)),
                    bins,
                    fill=index == 0,
                    alpha=0.35 if index == 0 else 1,
                    color=f"C{index}",
                    label=None if order else label,
                )
            if chances:
                fine = np.linspace(0, end, 2 * len(edges))
                heights = sign * np.diff(chances[side](fine)) / np.diff(fine)
                name = None if order else "reference"
                axes.plot((fine[1:] + fine[:-1]) / 2, heights, "k", lw=1.2, label=name)
            share = f"{shortened(sides[side] or '', 45)}: {len(first.times[side]) / first.count:.1%} of paths"
            axes.text(
                0.99, 0.5 + 0.46 * sign, share, transform=axes.transAxes, ha="right", va="center", size=9
            )
        low, high = axes.get_ylim()
        margin = 0.08 * (high - low)  # for the labels
        axes.set(xlim=(0, end), ylim=(low - margin if len(signs) > 1 else 0, high + margin))
        axes.axhline(0, color="k", lw=0.6)
        axes.yaxis.set_major_formatter(lambda height, _: f"{abs(height):.6g}")
    return png.getvalue()


def _on_whole_steps(edges: Floats, grid: Floats | None) -> Floats:
    """Bins that end where a scheme's steps do, without which its histogram would be a comb."""
    return edges if grid is None else np.union1d(0.0, grid[np.searchsorted(grid[:-1], edges)])


_LINE_STYLES = {"level": "k--", "edge": "k", "wall": "0.55", "edge that resets": "k-."}


def paths(
    title: str,
    times: Floats,
    states: Floats,
    jumps: Mapping[str, np.ndarray],
    absorbed: Floats,
    lines: Mapping[str, Sequence[tuple[Floats, Floats]]],
) -> bytes:
    """`states` has a row per path, `jumps` is the jump table of those paths, and each ends when it is `absorbed`.

    `lines` has the times and values of each line, by its kind.
    """
    with _canvas(png := io.BytesIO(), title, "time", "x") as axes:
        for row, path in enumerate(states):
            own = jumps["path"] == row
            at, before, after = (jumps[column][own] for column in ("time", "before", "after"))
            # The NaN between the two sides of a jump lifts the pen.
            t, x = (
                np.append(np.repeat(at, 3), times),
                np.append(np.stack([before, at * np.nan, after], axis=1), path),
            )
            if np.isfinite(absorbed[row]):
                t, x = np.append(t, absorbed[row]), np.append(x, path[-1])
                axes.plot(t[-1], x[-1], "o", ms=4, color=f"C{row}", zorder=3)
            order = np.argsort(t, kind="stable")[: np.sum(t <= absorbed[row])]
            axes.plot(t[order], x[order], lw=0.8, color=f"C{row}")
            axes.vlines(at, before, after, color=f"C{row}", lw=1, linestyle=":")
        if len(jumps["time"]):
            axes.plot(jumps["time"], jumps["after"], "k.", ms=4, label="after a jump")
        for kind, curves in lines.items():
            for index, curve in enumerate(curves):
                axes.plot(*curve, _LINE_STYLES[kind], lw=1, label=None if index else kind)
    return png.getvalue()


def bias_by_steps(
    title: str, curves: Curves, margins: Mapping[str, Sequence[float]], exact: tuple[float, float]
) -> bytes:
    """`margins` and the second of `exact` are half-widths of 95% intervals."""
    with _canvas(png := io.BytesIO(), title, "steps", "bias, with 95% interval") as axes:
        axes.axhline(0, color="k", lw=0.8)
        axes.axhspan(exact[0] - exact[1], exact[0] + exact[1], color="C0", alpha=0.2, lw=0, label="exact")
        for index, (label, (steps, bias)) in enumerate(curves.items(), 1):
            axes.errorbar(
                steps, bias, margins[label], marker="o", ms=4, capsize=3, color=f"C{index}", label=label
            )
        ticks = sorted({step for steps, _ in curves.values() for step in steps})
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    return png.getvalue()


def log_log(title: str, x_label: str, y_label: str, curves: Curves) -> bytes:
    with _canvas(png := io.BytesIO(), title, x_label, y_label) as axes:
        for label, (x, y) in curves.items():
            axes.plot(x, y, marker="o", ms=4, label=label)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            narrow = np.ptp(np.log10(axis.get_view_interval())) < 2
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    return png.getvalue()
