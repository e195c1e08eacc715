import re

from breathtalk.schemas.findings.grouping import finding_lines
from breathtalk.schemas.findings.kinds import declaring_modules, kinds, kinds_in
from breathtalk.schemas.findings.reference import findings_page


def test_each_code_is_declared_once_with_a_title():
    declared = [kind for module in declaring_modules() for kind in kinds_in(module)]
    assert len(declared) == len(kinds())
    for kind in declared:
        assert re.fullmatch("[a-z]+(-[a-z]+)*", kind.code) and kind.title.endswith(".")
        assert kind.remedy or kind.severity == "note"


def test_the_manual_lists_the_codes_as_they_are(pytestconfig):
    assert (pytestconfig.rootpath / "docs/findings.md").read_text("utf-8") == findings_page()


def test_300_alike_take_one_line():
    kind = kinds()["file-failed"]
    same = [kind.found("It is empty.", path=f"raw/{number}.csv") for number in range(300)]
    different = [kind.found(f"Line {number} is bad.", path=f"raw/{number}.csv") for number in range(300)]
    for findings in (same, different):
        [line] = finding_lines(findings)
        assert line.startswith("300 alike") and "raw/0.csv" in line and line.endswith("[file-failed]")
    assert "raw/" not in finding_lines(same, naming=False)[0]
