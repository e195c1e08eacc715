"""Small JSON files that carry the format version."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.version import FORMAT_VERSION, require_readable


class Stamped(BaseModel):
    """The base of each such file's content."""

    format_version: int = FORMAT_VERSION


Contents = TypeVar("Contents", bound=Stamped)


def read_stamped(folder: Folder, name: str, kind: type[Contents]) -> Contents | None:
    """A file's contents, or None if it isn't there. A damaged or newer one is refused."""
    try:
        content = folder.read(name)
        require_readable(Stamped.model_validate_json(content).format_version, folder / name)
        return kind.model_validate_json(content)
    except FileNotFoundError:
        return None
    except ValidationError as error:
        raise StoredDataError(f"{folder / name} is damaged. Restore it from a backup.") from error
