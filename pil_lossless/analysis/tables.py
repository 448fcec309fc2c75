"""The papers' tables, each as what to measure on a grey image for each of its columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.analysis import thesis
from pil_lossless.analysis.benchmark import RoundTripError
from pil_lossless.analysis.errors import entropy, residuals
from pil_lossless.analysis.peers import contender
from pil_lossless.arrays import coding

Measure = Callable[[Array], float]


class Table(NamedTuple):
    title: str
    decimals: int
    columns: dict[str, Measure]


def _bits(method: str, **options: Any) -> Measure:
    """Measures the whole file's size in bits a pixel, and checks the round trip."""

    def measure(grey: Array) -> float:
        data = coding.encode(grey, method, **options)
        if not np.array_equal(coding.decode(data), grey):
            raise RoundTripError(f"{method} did not give back the same samples")
        return 8 * len(data) / grey.size

    return measure


def _jpeg2000_bits(grey: Array) -> float:
    peer = contender("jpeg2000", 1)
    return 8 * len(peer.encode(peer.adapt(grey))) / grey.size


def _entropy(predictor: str, **options: Any) -> Measure:
    """Measures the errors' entropy. The papers give no rule for borders, so it leaves them out."""
    return lambda grey: entropy(residuals(grey, predictor, **options)[2:, 2:-2])


def _gain_over_med(predictor: str, **options: Any) -> Measure:
    def measure(grey: Array) -> float:
        med = _entropy("med")(grey)
        return 100 * (1 - _entropy(predictor, **options)(grey) / med) if med else 0.0

    return measure


def _saving(method: str, **options: Any) -> Measure:
    """Daaboul's gain: the percentage of the raw size that the paper's coder saves."""
    bits = _bits(method, coder="arithmetic", **options)
    return lambda grey: 100 * (1 - bits(grey) / (8 * grey.itemsize))


def _predictors(title: str, *names: str) -> Table:
    return Table(f"{title}, % saved", 1, {name: _saving("dpcm", predictor=name) for name in names})


def _parts(title: str, **options: Any) -> Table:
    sizes = {str(1 << n): _saving("switched", size=1 << n, **options) for n in range(1, 9)}
    return Table(f"{title}, by their size, % saved", 1, sizes)


def _techniques(neighbours: int) -> Table:
    """Each of Tran's steps keeps those before it."""
    options: dict[str, Any] = dict.fromkeys(
        ("growing", "fading", "convergence", "drop_ones"), False
    )
    steps: dict[str, dict[str, Any]] = {
        "2d_fixed": {"template": f"2d-{neighbours}"},
        "2d_grow": {"growing": True},
        "2d_fade": {"fading": True},
        "2d_conv": {"convergence": "all"},
        "2d_c2": {"convergence": True},
        "2d_drop": {"drop_ones": True},
        "3d": {"template": f"3d-{neighbours}"},
    }
    columns = {}
    for name, step in steps.items():
        options |= step
        columns[name] = _bits("bitplane", **options)
    return Table(f"Tran, tables 3 to 16: {neighbours} neighbours, bits a pixel", 3, columns)


def _axis_hits(field: str) -> Measure:
    return lambda grey: getattr(thesis.axis_hits(grey), field)


def _percentage_up_to(level: int) -> Measure:
    def measure(grey: Array) -> float:
        levels, shares = thesis.cumulative_edge_levels(grey)
        return 100 * float(shares[levels <= level].max(initial=0))

    return measure


#: By paper, then by the number of the table or figure.
TABLES = {
    "abbasi-5": Table(
        "Abbasi, table 5: hits on the axis of the lower or the higher difference",
        0,
        {field: _axis_hits(field) for field in thesis.AxisHits._fields},
    ),
    "abbasi-6": Table(
        "Abbasi, table 6: entropy, bits a pixel",
        2,
        {name: _entropy(name) for name in ("med", "dwa")},
    ),
    "abbasi-8": Table(
        "Abbasi, table 8: % of the pixels up to an edge level",
        2,
        {str(level): _percentage_up_to(level) for level in (1, 2, 3, 5, 10, 15, 20, 25, 33)},
    ),
    "abbasi-gains": Table(
        "Abbasi, figures 4-1, 4-4 and 4-5: % less entropy than MED",
        2,
        {
            "dwa": _gain_over_med("dwa"),
            "hybrid, crossing": _gain_over_med("hybrid", threshold="crossing"),
            "hybrid, best": _gain_over_med("hybrid"),
            "composite": _gain_over_med("composite"),
        },
    ),
    "daaboul-3": _predictors(
        "Daaboul, table 3", "none", "diagonal", "north-east", "slope", "plane2", "plane3"
    ),
    "daaboul-4": _predictors("Daaboul, table 4", *(f"j{n}" for n in range(1, 8))),
    "daaboul-5": _predictors("Daaboul, table 5", *(f"pr{n}" for n in range(1, 9))),
    "daaboul-6": _parts("Daaboul, table 6: lines", partition="lines"),
    "daaboul-6-isolated": _parts(
        "Daaboul, table 6: isolated lines", partition="lines", isolated=True
    ),
    "daaboul-7": _parts("Daaboul, table 7: blocks"),
    "daaboul-7-isolated": _parts("Daaboul, table 7: isolated blocks", isolated=True),
    "tran-5-neighbours": _techniques(5),
    "tran-10-neighbours": _techniques(10),
    "tran-upper": Table(
        "Tran, figure 8: by the neighbours on the upper plane, bits a pixel",
        3,
        {str(count): _bits("bitplane", template=f"upper-{count}") for count in range(11)},
    ),
    "tran-17": Table(
        "Tran, table 17: bits a pixel",
        3,
        {
            "full_count": _entropy("adpcm"),
            "2d_basic": _techniques(10).columns["2d_fixed"],
            "3d_final": _bits("bitplane"),
        },
    ),
    "kabir-4": Table(
        "Kabir and Mondal, tables 2 and 4: bits a pixel",
        3,
        {
            "loco": _bits("loco"),
            "spiht, blocks": _bits("spiht", blocks=True),
            "etec": _bits("etec"),
            "ptec": _bits("ptec"),
            "spiht, whole": _bits("spiht"),
        },
    ),
    "nechaeva-9-2": Table(
        "Nechaeva, tables 9-2 and 9-3, and appendix 1: bits a pixel",
        3,
        {name: _bits(name) for name in ("calic", "loco")}
        | {"jpeg2000": _jpeg2000_bits}
        | {name: _bits(name) for name in ("gct-g", "gct-w", "gct-i")},
    ),
    "nechaeva-9-4": Table(
        "Nechaeva, table 9-4: gct-w by levels/depth, bits a pixel",
        3,
        {
            f"{levels}/{depth}": _bits("gct-w", levels=levels, depth=depth)
            for levels in range(3, 9)
            for depth in range(2, 6)
        },
    ),
    "nechaeva-9-5": Table(
        "Nechaeva, table 9-5: gct-w by the parent's place, bits a pixel",
        3,
        {str(at): _bits("gct-w", levels=5, depth=5, parent=at or None) for at in range(6)},
    ),
    "nechaeva-9-6": Table(
        "Nechaeva, table 9-6: gct-g by bins, bits a pixel",
        3,
        {str(bins): _bits("gct-g", bins=bins) for bins in (43, 67, 128)},
    ),
    "nechaeva-9-7": Table(
        "Nechaeva, table 9-7: bits a pixel",
        3,
        {
            "gct-g": _bits("gct-g"),
            "gct-i": _bits("gct-i"),
            "gct-g, sample": _bits("gct-g", symbol="sample"),
            "gct-i, error": _bits("gct-i", symbol="error"),
        },
    ),
    "nechaeva-unhalved": Table(
        "Nechaeva, table 9-2, without the halving of counts: bits a pixel",
        3,
        {name: _bits(name, halving=False) for name in ("gct-g", "gct-w", "gct-i")},
    ),
}
