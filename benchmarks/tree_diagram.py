"""Draw the sketch in docs/tree.md: python benchmarks/tree_diagram.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lstpf_mpi.plots.style import BLUE, GREY, ORANGE, styled


def disc(count, seed):
    random = np.random.default_rng(seed)
    return np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))


def draw_proxies(axes):
    points = disc(200, 0)
    proxies = [points[0]]
    while len(proxies) < 16:
        proxies.append(points[np.abs(points[:, None] - proxies).min(axis=1).argmax()])
    axes.add_patch(Circle((0, 0), 1.04, fill=False, color=GREY))
    axes.plot(points.real, points.imag, ".", color=GREY, markersize=3)
    axes.plot(np.real(proxies), np.imag(proxies), "o", color=BLUE, markersize=7)
    axes.set(title="(a) A cell and its 16 proxies", aspect=1, xlim=(-1.1, 1.1), ylim=(-1.3, 1.3))


def draw_edges(axes):
    t, size = np.linspace(-1, 3, 801), 0.25
    exact = np.interp(t, [0, 1, 2], [1, -0.3, 0.1], left=0)
    window = np.hanning(round(2 * size / (t[1] - t[0])))
    blurred = np.convolve(exact, window / window.sum(), "same")
    axes.plot(t, exact, "k", linewidth=1.2, label="$D$")
    axes.plot(t, blurred, color=BLUE, linewidth=1.2, label="$D'$, as proxies see it")
    axes.fill_between(t, exact, blurred, color=ORANGE, alpha=0.6, linewidth=0, label="the error")
    for edge, name in enumerate(("step", "bend")):
        axes.axvspan(edge - size, edge + size, 0.14, color="0.93", zorder=0)
        axes.text(edge, -0.45, name, ha="center")
    measure(axes, 0, 1, -0.6, r"$\Delta$")
    measure(axes, -size, 0, 1.1, "$s$")
    axes.legend(loc="upper right", bbox_to_anchor=(1.05, 0.9))
    axes.set(title="(b) Proxies err near edges", xlim=(-0.5, 1.9), ylim=(-0.8, 1.2))


def draw_slices(axes):
    apart, count, chosen = 3.2, 10, 3
    x, y = np.meshgrid(*[np.linspace(-1, 1, 400)] * 2)
    levels = np.linspace(-1, 1, count + 1)
    for centre, sign, coloured in ((0, -1, levels[[chosen, chosen + 1]]), (apart, 1, levels[:6])):
        number = np.where(np.hypot(x, y) < 1, x + sign * y**2 / (2 * apart), np.nan)
        axes.contourf(x + centre, y, number, coloured[[0, -1]], colors=BLUE, alpha=0.5)
        axes.contour(x + centre, y, number, levels[1:-1], colors=GREY, linestyles="-")
        axes.add_patch(Circle((centre, 0), 1, fill=False, color=GREY))
    axes.text(0, 1.15, "one slice", ha="center")
    axes.text(apart, 1.15, "its partners below the step", ha="center")
    measure(axes, 0, apart, -1.25, "$d$")
    axes.set(title="(c) Two cells across a step", aspect=1, xlim=(-1.1, 4.5), ylim=(-1.7, 1.7))


def measure(axes, left, right, height, label):
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (left, height), (right, height), arrowprops=arrow)
    middle = ((left + right) / 2, height)
    axes.annotate(label, middle, (0, -12), textcoords="offset points", ha="center")


if __name__ == "__main__":
    with styled():
        figure = Figure((10.5, 3.1))
        panels = figure.subplots(1, 3, width_ratios=(2.2, 3.6, 4.3))
        for axes, draw in zip(panels, (draw_proxies, draw_edges, draw_slices), strict=True):
            draw(axes)
            axes.set_axis_off()
        figure.savefig(Path(__file__).parent.parent / "docs" / "tree.png", dpi=120)
