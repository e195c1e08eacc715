from breathtalk.schemas.tables.dictionary import MARKER, with_dictionary


def test_the_manual_is_current(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "tables.md").read_text("utf-8")
    assert page == with_dictionary(page), MARKER
