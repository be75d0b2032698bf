"""YAML that cannot be read is refused with its own cause and remedy."""

import pytest

from sprom_cli import InputError
from sprom_cli.config.yaml_reader import parse_yaml


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("[" * 30 + "]" * 30, r"^f, line 2: is nested more than 20 deep\. Flatten it\.$"),
        ("\x07", "line 2.*#x0007.*Remove that character"),
        (r'"C:\data\V.npy"', "line 2.*backslash in single quotes"),
        (r'"\UFFFFFFFF"', "too large.*backslash in single quotes"),
        ("'open\nc: 1\nd: 2", "on line 2.*Close the quote"),
        ("[1, 2\nc: 1", "on line 2.*brackets"),
        ("&x 1\nc: &x 2", "duplicate anchor 'x'.*a name of its own"),
        ("*x", "undefined alias 'x'.*Define it above"),
        ("|u|^2*u", r"line 2.*starts with one of \|"),
    ],
)
def test_the_message_names_the_cause(value, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(f"a: 1\nb: {value}", "f")
