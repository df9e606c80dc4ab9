"""Plain tables, with every row of a result."""

import csv
import re
from pathlib import Path

from .names import exported_names
from .vector import ExportRequest


def as_one_word(name: str) -> str:
    """Readers such as numpy's split at any space, quoted or not, and stop at a #."""
    return re.sub(r'[\s#"]', "_", name)


def write_table(request: ExportRequest, path: Path, *, is_csv: bool) -> None:
    solution, spell = request.solution, str if is_csv else as_one_word
    names = exported_names(request.roles, request.naming, spell, request.warnings)
    numbers = {"sep": request.sep, "value": solution.value, "error": request.error}
    columns = {
        "tracer1": [names[name] for name in solution.tracer1],
        "tracer2": [names[name] for name in solution.tracer2],
        "statistic": solution.statistic.tolist(),
        **{name: column.tolist() for name, column in (numbers | request.bin_columns).items()},
    }
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter="," if is_csv else " ", lineterminator="\n")
        writer.writerow(list(columns) if is_csv else ["#", *columns])
        writer.writerows(zip(*columns.values(), strict=True))
