"""Choosing and drawing a result's figure."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from ..estimate.gaussian import Spectra
from ..estimate.theory import Theory, find_curve
from ..model.statistics import parity_odd
from ..results.derived import DerivedSolution
from ..results.reference import read_reference, read_theory
from ..results.solution import Key, Solution
from ..support.arrays import Array
from ..support.errors import InputError, check_choice
from ..support.writing import check_writable
from . import curves, maps, modes, style

KINDS = ("curves", "triangle", "correlation", "patches")
_THEORY_POINTS = 400


@dataclass(frozen=True)
class FigureRequest:
    """See `Result.plot`."""

    kind: str = "curves"
    statistics: Sequence[str] | None = None
    pair: Sequence[str] | None = None
    scale: str | None = None
    errors: str | None = None
    theory: Theory | str | os.PathLike[str] | None = None
    published: str | os.PathLike[str] | None = None
    title: str | None = None
    spectra: Spectra | None = None


def _chosen_keys(solution: Solution, request: FigureRequest) -> list[Key]:
    pair = tuple(request.pair or ())
    if request.pair is not None and (len(pair) != 2 or isinstance(request.pair, str)):
        raise InputError("--pair takes the names of two tracers, such as source_1 and source_2")
    wanted = [request.statistics] if isinstance(request.statistics, str) else request.statistics
    solution.select(None, *pair)
    for statistic in wanted or ():
        solution.select(statistic, *pair)
    keys = [key for key in solution.correlations if pair in ((), key[:2])]
    return [key for key in keys if (key[2] in wanted if wanted else key[2] not in parity_odd())]


def _theory_tables(solution: Solution, request: FigureRequest) -> dict[Key, tuple[Array, Array]]:
    if request.theory is None:
        return {}
    if isinstance(request.theory, str | os.PathLike):
        return read_theory(request.theory, solution)
    sep = solution.measurement.intervals.divided(_THEORY_POINTS).edges
    found = {key: find_curve(request.theory, *key) for key in solution.correlations}
    return {key: (sep, curve(sep)) for key, curve in found.items() if curve is not None}


def _figure(solution: Solution, request: FigureRequest) -> Figure:
    keys = _chosen_keys(solution, request)
    if request.kind == "patches":
        return maps.patch_map(solution)
    if request.kind == "correlation":
        rows = [solution.select(name, first, second) for first, second, name in keys]
        return maps.correlation_matrix(
            solution, np.concatenate(rows), request.errors, request.spectra
        )
    if isinstance(solution, DerivedSolution):
        if request.published or request.scale:
            raise InputError("--published and --scale are for correlation functions")
        tables = (
            _theory_tables(solution, request)
            if isinstance(request.theory, str | os.PathLike)
            else request.theory
        )
        expected = None if tables is None else solution.predict(tables)
        return modes.mode_panels(
            solution, keys, solution.error(request.errors, request.spectra), expected
        )
    if request.spectra is not None:
        raise InputError(
            "a curve has no gaussian errors; derived results and --kind correlation have"
        )
    is_log = solution.measurement.intervals.spacing == "log"
    scale = request.scale or ("scaled" if is_log else "linear")
    check_choice("scale", scale, curves.SCALES)
    published = read_reference(request.published, solution) if request.published else {}
    theory = _theory_tables(solution, request)
    is_triangle = request.kind == "triangle" or len({key[:2] for key in keys}) > 1
    arrange = curves.triangles if is_triangle else curves.panels
    return arrange(curves.Curves(solution, request.errors, scale, theory, published), keys)


def draw(solution: Solution, request: FigureRequest, path: Path | None, overwrite: bool) -> Figure:
    check_choice("kind", request.kind, KINDS)
    if path is not None:
        check_writable(path, overwrite=overwrite)
    with style.styled():
        figure = _figure(solution, request)
        if request.title and figure.legends:  # both sit above the panels
            figure.legends[0].set_title(request.title, prop=FontProperties(size=12))
        elif request.title:
            figure.suptitle(request.title)
        if path is not None:
            style.save(figure, path, overwrite)
    return figure
