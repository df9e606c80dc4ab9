"""Sorting what the user has passed into tracers and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from ...catalog.description import Catalog, Source
from ...catalog.inspection import as_catalog
from ...model.settings import Settings, Storage
from ...parallel.team import Team
from ...support.errors import InputError
from .space import check_space
from .tracers import Tracer, check_pairs, inspect_all, name_catalogs


class Request(NamedTuple):
    catalogs: list[Catalog]
    settings: Settings
    storage: Storage


def make_request(
    catalog: Catalog | Source | Sequence[Catalog],
    catalog2: Catalog | Source | None,
    options: Mapping[str, Any],
) -> Request:
    """Take from some ``options`` those that `Settings` and `Storage` have."""
    given: Any = catalog
    listed = given if isinstance(given, list | tuple) else ()
    is_survey = any(isinstance(each, Catalog) for each in listed)
    catalogs = [as_catalog(each) for each in (listed if is_survey else [given])]
    settings, storage = (
        {field.name: options[field.name] for field in fields(kind) if field.name in options}
        for kind in (Settings, Storage)
    )
    if catalog2 is not None:
        if is_survey:
            raise InputError("give either a list of catalogues, or two to cross-correlate")
        catalogs.append(as_catalog(catalog2))
        settings["pairs"] = settings.get("pairs") or [name_catalogs(catalogs)]
    return Request(catalogs, Settings(**settings), Storage(**storage))


def find_tracers(team: Team, request: Request) -> list[Tracer]:
    catalogs, settings, _ = request
    names = name_catalogs(catalogs)
    found = team.on_root(
        lambda: inspect_all(catalogs, names, needs_patch_column=settings.needs_patch_column)
    )
    tracers = [
        Tracer(name, catalog, *rest)
        for name, catalog, rest in zip(names, catalogs, found, strict=True)
    ]
    check_space(tracers, settings)
    wants_randoms = any(each.kind.is_counts or (each.spin and settings.pi_max) for each in tracers)
    if settings.sides and wants_randoms and not any(each.randoms for each in tracers):
        tracers = [replace(each, has_analytic_randoms=True) for each in tracers]
    check_pairs(tracers, settings.pairs)
    return tracers
