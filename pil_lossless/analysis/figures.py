"""Plots, as matplotlib figures that need no display. Save one with its `savefig`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pil_lossless.analysis import thesis
from pil_lossless.analysis.errors import entropy, grey_plane, residuals
from pil_lossless.extras import require

_OURS, _OTHER = "#1f6fb2", "#d1691f"
_DIFFERENCE_PANELS = {"j2": "left pixel", "j1": "pixel above", "med": "MED", "dwa": "DWA"}
_RELIABLE_WINS = 20


def _new_figure(width: float, height: float, title: str) -> Any:
    figure = require("matplotlib.figure", "plotting").Figure(
        (width, height), 110, layout="constrained"
    )
    if title:
        figure.suptitle(title, parse_math=False)  # it may be a file name
    return figure


def _show(axes: Any, values: Any, title: str, **style: Any) -> None:
    axes.imshow(values, **style)
    axes.set(title=title, xticks=[], yticks=[])


def _draw_differences(images: Sequence[Any], histograms: Sequence[Any], array: Any) -> None:
    errors = {name: residuals(array, name) for name in _DIFFERENCE_PANELS}
    reach = max(int(np.percentile(np.abs(errors["j2"]), 98)), 4)
    step = reach // 60 + 1
    edges = np.arange(-reach - 0.5, reach + step, step)
    for (name, label), image, histogram in zip(
        _DIFFERENCE_PANELS.items(), images, histograms, strict=True
    ):
        _show(
            image, np.abs(errors[name]), f"Error size: {label}", cmap="gray_r", vmin=0, vmax=reach
        )
        shares = 100 * np.histogram(errors[name], edges)[0] / errors[name].size
        histogram.stairs(shares, edges, fill=True, color=_OURS)
        histogram.set(
            title=f"{entropy(errors[name]):.3f} bits", xlabel="error", ylabel="% of pixels"
        )
    top = max(histogram.get_ylim()[1] for histogram in histograms)
    for histogram in histograms:
        histogram.set_ylim(0, top)


def _draw_proximity(axes: Any, array: Any) -> None:
    means = thesis.proximity_map(array)
    edge = len(means) / 2
    drawn = axes.imshow(means, cmap="gray_r", extent=(-edge, edge, edge, -edge))
    axes.set(title="Proximity map", xlabel="offset across", ylabel="offset down")
    axes.figure.colorbar(drawn, ax=axes, label="mean difference", shrink=0.8)


def _draw_dwa_share(axes: Any, array: Any) -> None:
    levels, shares, decided = thesis.dwa_share(array)
    reliable = decided >= min(_RELIABLE_WINS, decided.max(initial=0))
    axes.plot(levels[reliable], 100 * shares[reliable], ".-", color=_OURS, linewidth=0.8)
    axes.axhline(50, color="grey", linestyle="--")
    axes.set(
        title="DWA's share of the wins over MED", xlabel="edge level", ylabel="%", ylim=(0, 100)
    )


def _draw_wins(axes: Any, array: Any) -> None:
    levels, med, dwa = thesis.wins_by_level(array)
    axes.plot(levels, dwa, color=_OURS, label="DWA")
    axes.plot(levels, med, color=_OTHER, label="MED")
    axes.set(title="Hits: pixels at which each is nearer", xlabel="edge level", yscale="symlog")
    axes.legend()


def _draw_cumulative_levels(axes: Any, array: Any) -> None:
    for ties, label, colour in ((False, "pixels with a winner", _OURS), (True, "all", _OTHER)):
        levels, shares = thesis.cumulative_edge_levels(array, ties=ties)
        axes.step(levels, 100 * shares, where="post", color=colour, label=label)
    axes.set(title="Pixels up to each level", xlabel="edge level", ylabel="%", ylim=(0, 100))
    axes.legend()


def _draw_profiles(row_axes: Any, column_axes: Any, found: thesis.Profiles) -> None:
    for axes, name, lines, first, axis, start in (
        (row_axes, "row", found.rows, found.top, "x", found.left),
        (column_axes, "column", found.columns, found.left, "y", found.top),
    ):
        for number, line in enumerate(lines, first):
            axes.plot(start + np.arange(len(line)), line, ".-", label=f"{name} {number}")
        axes.set(title=f"Profiles of {name}s", xlabel=axis, ylabel="grey level")
        axes.locator_params(integer=True)
        axes.legend()


def _draw_ranking(axes: Any, figures: Mapping[str, float], title: str, unit: str) -> None:
    names = sorted(figures, key=figures.__getitem__)
    axes.plot(names, [figures[name] for name in names], "o", color=_OURS)
    axes.set(title=title, ylabel=unit)
    axes.tick_params("x", rotation=90)
    axes.grid(alpha=0.3)


def plot_analysis(array: Any, title: str = "", corner: tuple[int, int] | None = None) -> Any:
    """The figures of Abbasi's thesis for a grey array, and every predictor's entropy.

    `corner` is that of `profiles`.
    """
    figure = _new_figure(14, 19, title)
    axes = figure.subplot_mosaic(
        "ABCD;EFGH;IJKL;OOMM;PPQR;SSNN", height_ratios=[3, 3, 1.7, 2.2, 2.2, 2.2]
    )
    _show(axes["A"], grey_plane(array).values, "Image", cmap="gray")
    _draw_proximity(axes["B"], array)
    winners = thesis.winners(array)
    for key, name, sign in (("C", "MED", -1), ("D", "DWA", 1)):
        wins = winners == sign
        _show(
            axes[key],
            wins,
            f"{name} wins (black): {wins.mean():.1%}",
            cmap="gray_r",
            vmin=0,
            vmax=1,
        )
    _draw_differences([axes[key] for key in "EFGH"], [axes[key] for key in "IJKL"], array)
    _draw_dwa_share(axes["M"], array)
    _draw_wins(axes["O"], array)
    _draw_cumulative_levels(axes["P"], array)
    _draw_profiles(axes["Q"], axes["R"], thesis.profiles(array, corner))
    _draw_ranking(axes["S"], thesis.hit_counts(array), "Exact hits of each predictor", "pixels")
    _draw_ranking(
        axes["N"], thesis.entropies(array), "Entropy of each predictor's errors", "bits a pixel"
    )
    return figure


def _label_points(axes: Any, points: Sequence[tuple[float, float, str]]) -> None:
    """Puts each label on the first side of its point where it covers nothing."""
    taken = [axes.transData.transform((x, y)) for x, y, _ in points]
    boxes: list[Any] = []
    sides = [(dx, dy) for dy in (-3, 6, -12, 15, -21, 24, -30) for dx in (6, -6)]
    for x, y, name in points:
        label = axes.annotate(
            name, (x, y), (0, 0), textcoords="offset points", fontsize=9, in_layout=False
        )
        for dx, dy in sides:
            label.set(position=(dx, dy), horizontalalignment="left" if dx > 0 else "right")
            box = label.get_window_extent()
            if not any(map(box.overlaps, boxes)) and not any(
                box.padded(3).contains(*p) for p in taken
            ):
                break
        boxes.append(box)


def plot_comparison(results: Sequence[Mapping[str, Any]], title: str = "") -> Any:
    """Size against both speeds, from the `totals` of `lpx compare --json`."""
    figure = _new_figure(12, 5.5, title)
    panels = dict(zip(("encode", "decode"), figure.subplots(1, 2, sharey=True), strict=True))
    points = {
        direction: [(r[f"{direction}_mb_per_s"], r["bits_per_pixel"], r["codec"]) for r in results]
        for direction in panels
    }
    for direction, axes in panels.items():
        for is_ours, label, colour, marker in (
            (True, "pil_lossless", _OURS, "o"),
            (False, "other formats", _OTHER, "s"),
        ):
            group = [
                p for p, r in zip(points[direction], results, strict=True) if r["ours"] == is_ours
            ]
            axes.scatter(
                [p[0] for p in group], [p[1] for p in group], c=colour, marker=marker, label=label
            )
        axes.set(xscale="log", xlabel=f"{direction} speed, MB/s (faster to the right)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.14, 0.08)
        axes.grid(alpha=0.3)
    panels["encode"].set_ylabel("bits a pixel (smaller below)")
    figure.legend(
        *panels["encode"].get_legend_handles_labels(), loc="outside lower center", ncols=2
    )
    figure.draw_without_rendering()  # labels are placed by where things end up
    for direction, axes in panels.items():
        _label_points(axes, points[direction])
    return figure
