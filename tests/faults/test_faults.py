"""The planted faults still fit the source, and the planting tells a caught fault from a missed one."""

import ast

import pytest

from tests.faults import FAULTS
from tests.faults.fault import Fault
from tests.faults.planting import ROOT, Copy


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_a_fault_changes_the_source_into_other_valid_code(fault):
    source = (ROOT / "src" / "qbd" / fault.module).read_text(encoding="utf-8")
    assert ast.dump(ast.parse(fault.planted_in(source))) != ast.dump(ast.parse(source))
    assert (ROOT / fault.tests).exists()


def test_a_stale_pattern_is_an_error():
    with pytest.raises(LookupError, match="has 0 of"):
        FAULTS[0].planted_in("")


def test_a_fault_is_planted_in_the_copy_alone_and_is_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    files = {"src/qbd/__init__.py": "TWO = 2", "tests/test_two.py": "import qbd\ndef test_two(): assert qbd.TWO == 2"}
    for name, text in files.items():
        (tmp_path / "project" / name).parent.mkdir(parents=True)
        (tmp_path / "project" / name).write_text(text)
    copy = Copy(tmp_path / "copy", tmp_path / "project")
    with copy.holding(Fault("three", "__init__.py", "2", "3", "tests")):
        assert copy.first_failure() == "tests/test_two.py::test_two"
        assert (tmp_path / "project/src/qbd/__init__.py").read_text() == "TWO = 2"
    assert copy.first_failure() is None
