"""Which cells of a table are its headings, and which belong to each parameter."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from sprom_cli.config.tables.numbers import is_number
from sprom_cli.errors import InputError, counted
from sprom_cli.formulas.energy import STATE, TIME

HEADER_WITHIN = 200
UNIT = re.compile(r"\s*(\[[^\]]*\]|\(.*\)|\s(/|in\s)\s*\S+)$")
_MISSING = re.compile(r"(?i)[-+]?(nan|inf|#?n/?a|null|none|)")
_TURN_IT = "Turn it, so that it has one row a sample."


class Row(NamedTuple):
    """It is `labelled` if its first cell alone is in quotes, as R's row names are."""

    line: int
    cells: list[str]
    labelled: bool = False


def _bare(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading).strip().lstrip("#%").strip()


def in_other_case(heading: str, name: str) -> bool:
    """Whether the `heading`, without its unit, differs from the `name` in letter case alone."""
    heading = re.sub(r"[\s-]+", "_", _bare(UNIT.sub("", heading.strip())))
    return heading != name and heading.casefold() == name.casefold()


@dataclass(frozen=True)
class Wanted:
    """The `names` to look for, those that are `required`, and the user's hints, whose keys start with `prefix`.

    The `exact` names have another meaning without a column, so only a heading in their own letter case is theirs.
    """

    names: Collection[str]
    required: Collection[str]
    columns: Sequence[str] | None = None
    decimal: str | None = None
    prefix: str = "sampling."
    exact: Collection[str] = ()

    def renamed(self, heading: str) -> str | None:
        """``sprom export`` writes the parameter `mass` as `parameter_mass`, since `mass` is a column of its own."""
        while heading not in self.names and heading.startswith("parameter_"):
            if (heading := heading.removeprefix("parameter_")) in self.names:
                return heading
        return None

    def _match_whole(self, heading: str) -> str | None:
        heading = _bare(heading)
        if heading in self.names or self.renamed(heading):
            return self.renamed(heading) or heading
        alike = [name for name in self.names if name.casefold() == re.sub(r"[\s-]+", "_", heading).casefold()]
        return alike[0] if len(alike) == 1 and alike[0] not in self.exact else None

    def match(self, heading: str) -> str | None:
        """The parameter that a heading names, with or without a unit after it."""
        name = self._match_whole(UNIT.sub("", heading.strip()))
        # A column 't (s)' must not make a parameter of the time.
        return self._match_whole(heading) or (name if name in self.required or name not in (STATE, TIME) else None)

    def named_in(self, cells: Sequence[str]) -> int:
        return len({self.match(cell) for cell in cells} - {None})

    def locate(self, headings: Sequence[str], place: str) -> dict[str, int]:
        found: dict[str, int] = {}
        bare, renamed = set(map(self._match_whole, headings)), set(map(self.renamed, headings))
        as_spelled = set(map(_bare, headings))
        for column, heading in enumerate(headings):
            name = self._match_whole(heading) or (None if self.match(heading) in bare else self.match(heading))
            if name is None or (name in renamed and not self.renamed(heading)):
                continue
            if name in as_spelled and in_other_case(heading, name):  # as G is beside g
                continue
            if found.setdefault(name, column) != column:
                raise InputError(f"{place}: two columns are named '{name}'. Remove or rename one.")
        if missing := sorted(set(self.required) - set(found)):
            remedy = "Rename a column" + ", or give the value under parameters" * (self.prefix == "sampling.")
            listed = ", ".join(f"'{heading}'" for heading in headings)
            raise InputError(
                f"{place}: no column is named {', '.join(missing)}; the columns are {listed:.200}. {remedy}."
            )
        if not found:
            raise InputError(f"{place}: no column is named after a parameter. Name them as in the formulas.")
        return found

    def no_header(self, source: str) -> InputError:
        return InputError(
            f"{source}: found no header that names a parameter ({', '.join(sorted(self.names))}). "
            f"Add a header line, or list the names in order in {self.prefix}columns."
        )

    def holds_values(self, cells: Sequence[str]) -> bool:
        """Whether the given `columns` hold numbers. Missing values count, so that such a row is refused and not
        skipped."""
        columns = self.columns or ()
        own = [cell for name, cell in zip(columns, cells[-len(columns) :], strict=False) if self.match(name)]
        return (
            len(cells) >= len(columns) and any(own) and all(is_number(cell) or _MISSING.fullmatch(cell) for cell in own)
        )

    def require_same_order(self, header: Row, source: str) -> None:
        """Refuses a header that contradicts the `columns` that the user gave."""
        columns, names = list(self.columns or ()), [self.match(cell) for cell in header.cells]
        own = [self.match(name) for name in columns]
        alignments = (zip_longest(names[skip:], own) for skip in range(1 + (len(names) > len(own) and not names[0])))
        if not any(all(name in (None, given) for name, given in pairs) for pairs in alignments):
            raise InputError(
                f"{source}, line {header.line}: its header has the columns {', '.join(header.cells):.200}, but "
                f"{self.prefix}columns says {', '.join(columns)}. Remove whichever of the two is wrong."
            )


def without_numbered_header(rows: list[Row], columns: int, source: str, notes: list[str]) -> list[Row]:
    """Drops the header 0, 1, 2, ... that pandas gives unnamed columns. Its real numbers always have a point."""
    line, cells, _ = rows[0]
    if len(rows) == 1 or cells not in ([*before, *map(str, range(columns))] for before in ([], [""])):
        return rows
    spelled_as_reals = all(re.search("[.,eE]", cell) for row in rows[1:] for cell in row.cells[-columns:])
    if len(cells) > columns or (columns > 1 and spelled_as_reals):
        notes.append(
            f"{source}, line {line}: was taken for the header that pandas writes. If it is a sample, write 0.0 for 0."
        )
        return rows[1:]
    notes.append(f"{source}, line {line}: was taken for a sample. If it is the header that pandas writes, delete it.")
    return rows


def refuse_transposed(header: Row, rows: Sequence[Row], wanted: Wanted, source: str) -> None:
    if wanted.columns:
        widths = {len(row.cells) - (not row.cells[-1]) for row in rows}
        if len(rows) == len(header.cells) and len(widths) == 1 and len(rows) not in widths:
            raise InputError(
                f"{source}: has {counted(len(rows), 'row')} of {len(rows[0].cells)} values for as many parameters, so "
                f"it looks transposed. {_TURN_IT} If it is not, name every column in {wanted.prefix}columns."
            )
    elif header.cells[1:] and all(map(is_number, header.cells[1:])) and wanted.match(header.cells[0]):
        raise InputError(
            f"{source}, line {header.line}: has a name and then its values, so it looks transposed. {_TURN_IT}"
        )


def has_unnamed_index(header: Row, rows: Sequence[Row], wanted: Wanted, by_commas: bool) -> bool:
    """Whether the one cell too many in each row is surely its name, and not the first half of a number."""
    if not all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in rows):
        return False
    firsts, begins_with_parameter = [row.cells[0] for row in rows], wanted.match(header.cells[0]) is not None
    has_points = any("." in cell for row in rows for cell in row.cells[1:])
    if by_commas and not (begins_with_parameter or has_points):
        return False
    if all(row.labelled for row in rows) or (begins_with_parameter and not any(map(is_number, firsts))):
        return True
    counts_up = firsts in ([str(number + base) for number in range(len(rows))] for base in (0, 1))
    return counts_up and (has_points or not by_commas)


def check_row(row: Row, header: Sequence[str], source: str, by_commas: bool) -> None:
    line, cells, _ = row
    counts = f"{source}, line {line}: has {len(cells)} values for {len(header)} columns"
    if any(cells[len(header) :]):
        commas = " If it has decimal commas, separate the columns with semicolons." * by_commas
        raise InputError(f"{counts}. Give every column a heading, also one that numbers the rows.{commas}")
    if any(header[len(cells) : len(cells) + 1]):
        raise InputError(f"{counts}, so one is missing. Fill it in, or delete the row.")
