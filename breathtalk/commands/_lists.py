"""Options that take several names."""


def listed(option: str) -> list[str]:
    """`Site, sex` is site and sex."""
    return [name.strip().lower() for name in option.split(",") if name.strip()]
