"""A zip archive, read as the folder that it holds."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

from breathtalk.tasks.ingest import limits
from breathtalk.tasks.ingest.reader import Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile

_OFFICE_FILES = {"[Content_Types].xml", "mimetype"}


def recognises(source: SourceFile) -> bool:
    return source.head.startswith((b"PK\3\4", b"PK\5\6"))


def unpack(source: SourceFile, folder: Path, remarks: Remarks) -> list[SourceFile]:
    with source.unpacked(remarks) as path, source.parsing("zip"), zipfile.ZipFile(path) as archive:
        members = checked_members(archive, source)
        if _OFFICE_FILES.intersection(archive.namelist()):
            if source.name.suffix == ".ods":
                raise source.error("it is an OpenDocument spreadsheet. Save it as xlsx or CSV, or ignore it.")
            raise StrayFile("A document, not a recording.")
        if source.archive:
            raise source.error("it is an archive within an archive. Unpack the outer one.")
        names = [_safe_name(member, source) for member in members]
        if len(set(names)) < len(names):
            raise source.error("two of its members have the same name. Unpack it, and rename one.")
        for member, name in zip(members, names, strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            # A link becomes a plain file, and zipfile gives no more bytes than the member declares.
            with archive.open(member) as packed, (folder / name).open("wb") as file:
                shutil.copyfileobj(packed, file)
    return [_member(source, folder, name) for name in sorted(names)]


def checked_members(archive: zipfile.ZipFile, source: SourceFile) -> list[zipfile.ZipInfo]:
    """The files in an archive, unless they are too many, too large or locked."""
    members = [member for member in archive.infolist() if not member.is_dir()]
    if len(members) > limits.MAX_MEMBERS:
        raise source.error(
            f"it has {len(members):,} members, and the limit is {limits.MAX_MEMBERS:,}. Split it."
        )
    if any(member.flag_bits & 1 for member in members):
        raise source.error("it is protected by a password. Unpack it.")
    source.check_unpacked_size(sum(member.file_size for member in members))
    return members


def _safe_name(member: zipfile.ZipInfo, source: SourceFile) -> str:
    name = member.filename.replace("\\", "/")
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if not parts or ".." in parts or name.startswith("/") or name[1:2] == ":":
        raise source.error(f"its member {member.filename!r} would lie outside it. Pack it again.")
    return "/".join(parts)


def _member(source: SourceFile, folder: Path, name: str) -> SourceFile:
    # An archive that is not named `.zip` is planned by its own settings alone, so its members get only those.
    sources = source.settings.for_members or (source.settings,)
    context = replace(source.context, relative_path=f"{source.context.relative_path}/{name}", sources=sources)
    return SourceFile(folder / name, context, archive=folder)


READER = Reader("zip", recognises, unpack=unpack, generic=True)
