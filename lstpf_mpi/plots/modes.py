"""Derived statistics: a panel for each pair of tracers."""

import numpy as np
from matplotlib.figure import Figure

from ..results.derived import DerivedSolution
from ..results.solution import Key
from ..support.arrays import Array
from . import style

_LABELS = {"n": "mode $n$", "ell": r"$\ell$"}
_SYMBOLS = {
    "cosebis": r"$E_n$, $B_n$ [rad$^2$]",
    "band_power": r"$\ell^2 C_\ell$",
    "aperture_mass": r"$\langle M^2_\mathrm{ap} \rangle$",
    "xi": r"pure $\xi_\pm$",
    "boost": "boost factor",
}
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.GREY)


def mode_panels(
    solution: DerivedSolution, keys: list[Key], error: Array, expected: Array | None
) -> Figure:
    pairs, label = list(dict.fromkeys(key[:2] for key in keys)), solution.mode_label
    columns = int(np.ceil(np.sqrt(len(pairs))))
    rows = -(-len(pairs) // columns)
    figure = Figure((2.4 + 3.2 * columns, 1.6 + 2.3 * rows))
    for number, pair in enumerate(pairs, 1):
        axes = figure.add_subplot(rows, columns, number, xscale="linear" if label == "n" else "log")
        names = [key[2] for key in keys if key[:2] == pair]
        for place, (name, colour) in enumerate(zip(names, _COLOURS, strict=False)):
            chosen = solution.select(name, *pair)
            x, nudge = solution.sep[chosen], place - (len(names) - 1) / 2
            beside = x + 0.15 * nudge if label == "n" else x * 1.03**nudge
            axes.errorbar(
                beside,
                solution.value[chosen],
                error[chosen],
                fmt="o",
                markersize=3,
                color=colour,
                label=name,
            )
            if expected is not None:
                axes.plot(x, expected[chosen], color=colour, linewidth=1)
        axes.axhline(float(solution.derivation.boost), color=style.GREY, linewidth=0.6, zorder=0)
        axes.set_title(" × ".join(dict.fromkeys(pair)), fontsize=10, parse_math=False)
        if label == "n":
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.legend(fontsize=8)
    figure.supxlabel(_LABELS.get(label) or label.replace("/", " [") + "]" * ("/" in label))
    figure.supylabel(
        next(symbol for start, symbol in _SYMBOLS.items() if keys[0][2].startswith(start))
    )
    return figure
