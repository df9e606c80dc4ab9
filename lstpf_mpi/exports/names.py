"""The role, number and name that each tracer has in an export."""

import re
import unicodedata
from collections.abc import Callable

from ..results.reference import fields_of
from ..results.solution import Solution
from ..support.errors import InputError

NAMINGS = ("lstpf", "des", "txpipe")
_ROLES = ("lens", "kappa", "source")  # by the number of columns that give a value


def roles_of(solution: Solution) -> dict[str, str]:
    """Return ``source``, ``kappa`` or ``lens`` for each tracer, in the catalogues' order."""
    kinds = {field.name: field.kind for field in fields_of(solution)}
    return {
        name: _ROLES[len(kinds[name].roles)]
        for name in solution.metadata["tracers"]
        if name in kinds
    }


def places_in_roles(roles: dict[str, str], warnings: list[str]) -> dict[str, int]:
    """Count each role's tracers from 0. Readers allow no gaps, so a bin may have to move up."""
    order = list(roles.values())
    places = {name: order[:n].count(order[n]) for n, name in enumerate(roles)}
    moved = [
        f"{name} is {roles[name]} bin {place + 1}"
        for name, place in places.items()
        if (own := re.search(r"_(\d+)$", name)) and int(own[1]) > place + 1
    ]
    if moved:
        warnings.append(
            f"the file numbers its bins without gaps, so counting from 1, {', '.join(moved)}; "
            "number the likelihood's scale cuts and priors to match"
        )
    return places


def without_accents(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def exported_names(
    roles: dict[str, str], naming: str, spell: Callable[[str], str], warnings: list[str]
) -> dict[str, str]:
    """Return each tracer's name in the file. ``spell`` makes a name that the format can hold."""
    if naming != "lstpf":
        places = places_in_roles(roles, warnings)
        return {name: f"{role}_{places[name]}" for name, role in roles.items()}
    owners: dict[str, str] = {}
    for name in roles:
        if (owner := owners.setdefault(spell(name), name)) != name:
            raise InputError(
                f"this format would write both {owner!r} and {name!r} as {spell(name)!r}; "
                "number the tracers with --naming txpipe"
            )
    if changed := [f"{name!r} as {new!r}" for new, name in owners.items() if new != name]:
        warnings.append(f"this format cannot hold every name, so it has {', '.join(changed)}")
    return {name: new for new, name in owners.items()}
