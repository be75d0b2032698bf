"""The deliberate breaks still fit the code. ``make test-breaks`` applies them."""

import re

import pytest

from tests.breaks import BREAKS, ROOT


@pytest.mark.parametrize("fault", BREAKS, ids=lambda fault: fault.name)
def test_a_break_has_one_place_and_its_test_exists(fault):
    assert (ROOT / "sprom_cli" / fault.file).read_text().count(fault.intact) == 1
    file, test = re.match(r"(.*)::(\w+)", fault.test).groups()
    assert f"def {test}(" in (ROOT / "tests" / file).read_text()
