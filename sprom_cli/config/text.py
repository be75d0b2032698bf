"""Text as editors and spreadsheets save it, and numbers as people spell them."""

import codecs
import math
import re
from itertools import pairwise
from pathlib import Path

from sprom_cli.errors import InputError
from sprom_cli.formulas.formula import Formula, plain_text, require_one_reading

MAX_TEXT_BYTES = 256 * 2**20
"""The largest table or data array that is read from text."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u00ad\x1a\x0c"))
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"), " ")
_PLAIN = r"[0-9.]+(?:[eE][-+]?[0-9]+)?"
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([ '\u2019][0-9]{3})+([.,][0-9]*)?")


def read_bytes(
    path: Path, limit: int, remedy: str = "Put large tables in a .npy file, named by sampling.file."
) -> bytes:
    """The `remedy` is for a file beyond the `limit`."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 2**20:g} MiB. {remedy}")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes, path: Path, notes: list[str]) -> str:
    """The text, with plain spaces and line ends."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: is not valid {encoding} text. Save it as UTF-8.") from None
        # Byte by byte, so that one stray character does not spoil a file that is otherwise UTF-8.
        escaped = data.decode("utf-8", errors="surrogateescape")
        text = re.sub(
            "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
        )
        notes.append(
            f"{path}: is not UTF-8, so its other bytes were read as Windows-1252. "
            "Save it as UTF-8 if a name looks wrong."
        )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text (YAML, or CSV for a table).")
    text = text.translate(_INVISIBLE | _SPACES)
    if "\r" in text or not text.isascii():  # a search takes seconds in a large file
        text = re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)
    return re.sub(r"(?m)^```\w*$", "", text) if "`" in text else text  # a fence that came along from a web page


def ungrouped(text: str) -> str:
    """A number without typesetting, digit groups set off by spaces, or a Fortran exponent."""
    text = plain_text(text)
    if _GROUPED.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    return re.sub(r"^([-+]?[0-9.,]+)[dD]([-+]?[0-9]+)$", r"\1e\2", text)


def _summands(text: str) -> list[str]:
    """Split before each + and - that stands between two values, outside all brackets."""
    cuts = [
        sign.end() - 1
        for sign in re.finditer(r"[\w.)] ?[-+]", text)
        if text.count("(", 0, sign.end()) == text.count(")", 0, sign.end())
        and not re.search(r"[0-9.][eE].$", text[: sign.end()])
    ]
    return [text[start:stop] for start, stop in pairwise([0, *cuts, len(text)])]


def _require_one_number(text: str) -> None:
    """Refuses a formula that may be meant as a range, a list without commas, or a value with its uncertainty."""
    first, *others = _summands(text)
    if not others:
        return
    if any(re.match(r"\+ ?/?-", part) for part in others):
        other = "a value with its uncertainty. Write {distribution: normal, mean: ..., std: ...} for that"
    elif any(before.endswith(" ") and part[1] != " " for before, part in pairwise([first, *others])):
        other = "several numbers. Put commas between those, as in [-1, -2]"
    elif re.fullmatch(r"[-+]?[0-9]*\.[0-9]*\+[0-9]{3}", text):
        other = "a number with Fortran's exponent. Write that with an e"
    elif re.fullmatch(rf"[-+]?{_PLAIN}(-{_PLAIN})+", text) or (
        len(others) == 1 and others[0][0] == "-" and Formula(first)({}).real < Formula(others[0][1:])({}).real
    ):
        other = f"a range. Write {{min: {first.strip()}, max: {others[-1][1:].strip()}}} for that"
    else:
        return
    raise ValueError(f"'{text:.60}' may be a sum, or {other}; for the sum, write ({text:.60})")


def listed(value: object) -> object:
    """Refuses "100 200" where a list may stand, since the space may separate two numbers or group the digits of one."""
    if isinstance(value, str) and _GROUPED.fullmatch(text := plain_text(value)) and " " in text and " 0" not in text:
        one, several = text.replace(" ", ""), text.replace(" ", ", ")
        raise ValueError(f"'{text:.60}' may be one number or several. Write {one:.60}, or [{several:.80}]")
    return value


def to_number(value: object) -> float:
    """A finite real number, from a number or from text such as ``1e-4``, ``12_000`` or ``2*pi``."""
    if isinstance(value, str):
        require_one_reading(value)
        text = ungrouped(value)
        if re.fullmatch(r"[-+]?[0-9.]*(,[0-9.]+)+([eE][-+]?[0-9]+)?", text):
            raise ValueError(
                f"'{value}' has a comma. Write decimals with a point, thousands without a mark, and lists in [ ]"
            )
        try:
            value = float(re.sub(r"^([-+]?)\.(inf|nan)$", r"\1\2", text.lower()))
        except ValueError:
            try:
                value = Formula(text := re.sub(r"(?<=[0-9]) ?x ?(?=10\^)", "*", text))({}).item()
            except InputError:
                hint = ", and commas between several" * (" " in text)
                raise ValueError(f"'{value!s:.60}' is not a number. Write one such as 3, 1e-4 or 2*pi{hint}") from None
            _require_one_number(text)
    if isinstance(value, bool | complex) or not hasattr(value, "__float__"):
        raise ValueError("must be a real number, such as 3, 1e-4 or 2*pi")
    try:
        number = float(value)
    except (OverflowError, TypeError):
        number = math.inf
    if not math.isfinite(number):
        raise ValueError("must be a finite number")
    return number


def to_integer(value: object) -> int:
    if isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", value.strip()):
        raise ValueError(f"'{value}' may be a decimal or have a thousands mark. Write the whole number in digits only")
    number = to_number(value)
    if not number.is_integer() or abs(number) > 2**53:
        raise ValueError(f"must be a whole number below 2^53, not {number:g}")
    return int(number)
