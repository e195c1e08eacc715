from breathtalk.schemas.settings.reference import settings_page


def test_the_manual_is_current(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "settings.md").read_text("utf-8")
    assert page == settings_page(), "python -m breathtalk.schemas.settings.reference docs/settings.md"
    assert "| `min_usable_hours` | `8.0` |" in page
