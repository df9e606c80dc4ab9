"""The ways in which files state their columns' units."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.intervals import unit_name
from ...support.errors import InputError

UNIT_KEYS = ("unit", "units", "Unit", "Units", "UNIT", "UNITS")
_BRACKETED = re.compile(r"(.*?\w)\s*(?:\[([^\[\]]*[^\d\[\]][^\[\]]*)\]|\((.+)\))")
_FRAME = re.compile(r"[JB]\d{4}(\.0)?|ICRS|FK[45]", re.IGNORECASE)


def decoded(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stated_unit(source: Any, name: str) -> str:
    """Return the unit that a column carries itself, or in its attributes."""
    unit, attributes = getattr(source, "unit", None), getattr(source, "attrs", {})
    if unit is None:
        unit = next((attributes[key] for key in UNIT_KEYS if key in attributes), "")
    return decoded(unit.get(name, "") if isinstance(unit, Mapping) else unit)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as ``ra[rad]`` or ``Dec (deg)``, but not ``e[0]`` or ``n(z)``."""
    match = _BRACKETED.fullmatch(heading.replace("°", "deg"))
    if not match or (match[3] and not unit_name(match[3])):
        return heading, ""
    unit = (match[2] or match[3]).strip()
    return match[1], "" if _FRAME.fullmatch(unit) else unit


def astropy_header(text: str) -> tuple[dict[str, str], str]:
    """Return each column's unit, and the delimiter, from the YAML that astropy stores."""
    import yaml

    try:
        header = yaml.load(text, yaml.BaseLoader)  # builds only text, lists and mappings
        units = {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
    except (yaml.YAMLError, KeyError, TypeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"its description of the columns is damaged: {reason}") from None
    return units, header.get("delimiter", " ")
