"""Users' text, kept as text in each output format."""

import re

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\, a bare [ or * would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def printable(text: str, keep_lines: bool = False) -> str:
    """Without the control characters that would steer a terminal or break a row."""
    return "".join(c if c.isprintable() or (keep_lines and c == "\n") else " " for c in text)


def for_csv(text: str) -> str:
    """Escapes text that starts like a formula, since a spreadsheet would run it."""
    text = printable(text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def for_figure(text: str) -> str:
    return printable(text).replace("$", r"\$")
