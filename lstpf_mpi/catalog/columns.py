"""Matching roles, such as ra or g1, to a table's columns."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..model.fields import COUNTS, KINDS, SCALAR, SPIN, Kind
from ..model.geometry import GEOMETRIES, Geometry
from ..support.errors import InputError, check_choice, suggestion
from .expressions import split_at_commas

Roles = dict[str, str | int]

USUAL_NAMES = {
    "ra": ("ra", "alpha_j2000", "raj2000", "ra_j2000", "ra_deg", "alphawin_j2000", "ra_gal"),
    "dec": (
        "dec",
        "delta_j2000",
        "decj2000",
        "dej2000",
        "dec_j2000",
        "dec_deg",
        "deltawin_j2000",
        "dec_gal",
    ),
    "x": ("x", "x_image"),
    "y": ("y", "y_image"),
    "z": ("z",),
    "g1": ("g1", "e1", "gamma1", "g_1", "e_1", "gamma_1", "shear1", "shear_1"),
    "g2": ("g2", "e2", "gamma2", "g_2", "e_2", "gamma_2", "shear2", "shear_2"),
    "k": ("k", "kappa"),
    "w": ("w", "weight", "weights", "wei", "wt"),
    "patch": ("patch",),
}


def position_roles(roles: Mapping[str, Any]) -> tuple[str, ...]:
    known = dict.fromkeys(role for geometry in GEOMETRIES.values() for role in geometry.roles)
    return tuple(role for role in (*known, "redshift") if role in roles)


def value_roles(roles: Mapping[str, Any]) -> tuple[str, ...]:
    known = dict.fromkeys(role for kind in KINDS.values() for role in kind.roles)
    return tuple(role for role in known if role in roles)


def geometry_of(roles: Roles) -> Geometry:
    """Raises KeyError if the roles suit none."""
    by_roles = {frozenset(each.roles): each for each in reversed(GEOMETRIES.values())}
    return by_roles[frozenset("r" if x == "redshift" else x for x in position_roles(roles))]


def kind_of(roles: Roles) -> Kind:
    """Raises KeyError if the roles suit none."""
    return {kind.roles: kind for kind in (COUNTS, SCALAR, SPIN)}[value_roles(roles)]


def _suit(roles: Roles, find: Callable[[Roles], object]) -> bool:
    try:
        find(roles)
    except KeyError:
        return False
    return True


def check_positions(roles: Roles) -> None:
    if not _suit(roles, geometry_of):
        raise InputError(
            "columns lists all the roles in use, so it needs ra and dec (and perhaps r or "
            "redshift), or x and y (and z)"
        )


def parse_columns(given: Mapping[str, str | int] | str) -> Roles:
    """Check a mapping of roles, or parse one written as ``ra=RA,dec=2``."""
    items: list[tuple[Any, ...]]
    if isinstance(given, str):
        items = [tuple(item.split("=", 1)) for item in split_at_commas(given) if item]
    elif isinstance(given, Mapping):
        items = list(given.items())
    else:
        raise InputError(f"columns must map roles to columns, not {given!r}")
    roles: Roles = {}
    for item in items:
        if (
            len(item) != 2
            or isinstance(item[1], bool)
            or not isinstance(item[1], str | numbers.Integral)
        ):
            raise InputError(
                f"write each of the columns as role=name or role=number, not {item[-1]!r}"
            )
        role, column = str(item[0]).strip().lower(), item[1]
        known = [*USUAL_NAMES, "r", "redshift", *position_roles({role: column})]
        check_choice("a role in columns", role, dict.fromkeys(known))
        if role in roles:
            raise InputError(f"columns gives the role {role} twice")
        roles[role] = column.strip() if isinstance(column, str) else int(column)
    if "r" in roles and "redshift" in roles:
        raise InputError("columns has both r and redshift; give one of them")
    if position_roles(roles) or not roles:  # a HEALPix map needs none
        check_positions(roles)
    if not _suit(roles, kind_of):
        raise InputError(
            "columns needs k for a scalar, both g1 and g2 for a spin field, or none for counts"
        )
    return roles


def _listing(names: Sequence[str]) -> str:
    if not any(names):
        return (
            f"no header line names all of its {len(names)} columns, so give them by number, "
            "as in --columns ra=1,dec=2,g1=3,g2=4"
        )
    return "its columns are " + ", ".join(names)


def find_column(names: Sequence[str], wanted: str | int) -> int:
    """Return a column's index. An exact name wins over another case, and both over a number."""
    for matches in (
        [n for n, name in enumerate(names) if name == wanted],
        [
            n
            for n, name in enumerate(names)
            if name.lower() == str(wanted).lower() and isinstance(wanted, str)
        ],
    ):
        if len(matches) == 1 and wanted != "":
            return matches[0]
        if matches and wanted != "":
            found = ", ".join(f"{names[n]} (number {n + 1})" for n in matches)
            raise InputError(f"column '{wanted}' is ambiguous: it could be {found}")
    if str(wanted).lstrip("-").isdecimal():
        if 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise InputError(f"there is no column number {wanted}; they count from 1 to {len(names)}")
    raise InputError(
        f"there is no column '{wanted}'{suggestion(str(wanted), names)}; {_listing(names)}"
    )


def recognise(names: Sequence[str], *, counts: bool) -> Roles:
    """Choose roles by their usual names: the sky before x and y, and shear before a scalar."""
    present = {name.lower() for name in names}
    roles: Roles = {}
    for role, usual in USUAL_NAMES.items():
        if spelling := next((name for name in usual if name in present), None):
            roles[role] = names[find_column(names, spelling)]
    unused = {"x", "y", "z"} if "ra" in roles and "dec" in roles else {"ra", "dec"}
    if counts:
        unused |= {"k", "g1", "g2"}
    elif "g1" in roles or "g2" in roles:
        unused |= {"k"}
    roles = {role: name for role, name in roles.items() if role not in unused}
    if not _suit(roles, geometry_of):
        raise InputError(
            f"no positions were recognised, so name them with --columns; {_listing(names)}"
        )
    if not _suit(roles, kind_of):
        raise InputError(
            f"only one of g1 and g2 was recognised, so use --columns; {_listing(names)}"
        )
    return roles
