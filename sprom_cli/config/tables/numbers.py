"""The numbers in a table's cells."""

import math
import re
from collections.abc import Sequence

from sprom_cli.config.text import ungrouped

_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_FORTRAN = re.compile(r"^([-+]?[0-9]?\.[0-9]{3,})([-+][1-3][0-9]{2})$")
"""An exponent of three digits takes the place of the E."""
ERROR_CELL = r'#(?:N/?[ADV]|[A-Z\u00a1\u00bf][A-Z/0]+[!?])(?=\s*(?:[-+.0-9#,;\t|"]|$))'
"""What a spreadsheet writes for a formula that failed, such as #N/A or #DIV/0!. It begins no comment."""
_PERCENTAGE = re.compile(r"[-+\u2212]?[0-9.,]+ ?%")


class Exact(str):
    """A cell that the workbook stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


class Lacking(str):
    """A cell without a value. `reason` says why, and gives the remedy."""

    reason: str

    def __new__(cls, text: str, reason: str) -> "Lacking":
        cell = super().__new__(cls, text)
        cell.reason = reason
        return cell


def tidy(cell: str) -> str:
    plain = isinstance(cell, Exact | Lacking) or re.fullmatch(r"[-+0-9.,eE]*", cell)
    if not plain and _PERCENTAGE.fullmatch(cell):
        return Lacking(cell, f"'{cell:.40}' is not a number. Write a percentage without its sign, as 0.1 or as 10")
    return cell if plain else ungrouped(cell.lstrip("'"))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of these tidied `cells`, or None if their commas may as well mark thousands."""
    cells = [cell for cell in cells if not isinstance(cell, Exact)]
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return "."
    for cell in (*with_comma, *cells):
        if ("," in cell or "." in cell) and not any(pattern.fullmatch(cell) for pattern in _THOUSANDS.values()):
            mark = max(".,", key=cell.rfind)
            if mark == "," or any("." in other for other in with_comma):
                return mark
    return None


def number(cell: str, mark: str) -> float:
    """The value of a cell, or NaN if it is no number."""
    other = "," if mark == "." else "."
    if other in cell and not isinstance(cell, Exact):
        if not _THOUSANDS[other].fullmatch(cell.partition(mark)[0]):
            return math.nan
        cell = cell.replace(other, "")
    cell = re.sub(r" ?[*x] ?10\^\(?([-+]?[0-9]+)\)?$", r"e\1", cell) if "^" in cell else cell
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return float(_FORTRAN.sub(r"\1e\2", cell)) if _FORTRAN.match(cell) else math.nan


def is_number(cell: str) -> bool:
    return any(math.isfinite(number(tidy(cell), mark)) for mark in ".,")
