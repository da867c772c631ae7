"""The comments in a workbook, which openpyxl does not read when it streams."""

import posixpath
import re
import zipfile
from xml.etree.ElementTree import fromstring


def comments_in(archive: zipfile.ZipFile, outline: str) -> dict[str, dict[int, list[str]]]:
    """Return the comments of each sheet by its title, and then by row.

    `outline` is the part of the archive that lists the sheets.
    """
    if not any("comment" in name.lower() for name in archive.namelist()):
        return {}
    sheet_parts = _related(archive, outline, "worksheet")
    comments: dict[str, dict[int, list[str]]] = {}
    for sheet in fromstring(archive.read(outline)).iterfind(".//{*}sheet"):
        relation = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if relation not in sheet_parts:
            continue
        by_row = comments.setdefault(sheet.get("name", ""), {})
        for part in _related(archive, sheet_parts[relation], "comments").values():
            for comment in fromstring(archive.read(part)).iterfind(".//{*}comment"):
                row = int(re.sub(r"\D", "", comment.get("ref", "").partition(":")[0]) or 0)
                text = "".join(run.text or "" for run in comment.iterfind(".//{*}t"))
                # Excel puts a notice for older programs before a threaded comment.
                if text.startswith("[Threaded comment]"):
                    text = text.partition("Comment:")[2] or text
                by_row.setdefault(row, []).append(" ".join(text.split()))
    return comments


def _related(archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """Return the parts of one kind that a part refers to, by the id of each reference."""
    folder, name = posixpath.split(part)
    relations = posixpath.join(folder, "_rels", f"{name}.rels")
    present = set(archive.namelist())
    if relations not in present:
        return {}
    parts = {}
    for relation in fromstring(archive.read(relations)):
        # A target that starts with a slash is taken from the archive's top.
        target = posixpath.normpath(posixpath.join("/", folder, relation.get("Target", "")))[1:]
        if relation.get("Type", "").endswith(f"/{kind}") and target in present:
            parts[relation.get("Id", "")] = target
    return parts
