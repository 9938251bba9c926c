"""What a workbook would lose if openpyxl saved it again.

The library keeps only what it knows. So a workbook is saved once on trial, and whatever that copy lacks counts as lost.
"""

import re
import zipfile
from collections import Counter
from typing import IO, BinaryIO
from xml.etree import ElementTree

from msplan.io.tables.sheets import FORMULA

PROPERTIES = "docProps/app.xml"  # such as the company's name, which is copied across
# A spreadsheet makes these anew, or they only say which program saved the file, and where.
REMADE_PARTS = ("calcChain", "sharedStrings", "thumbnail", "extended-properties", "custom-properties")
REMADE_ELEMENTS = {
    "fileVersion", "revisionPtr", "absPath", "AlternateContent", "Choice", "extLst", "ext", "workbookPr",
    "calcFeatures", "feature", "extCalcPr", "version", "phoneticPr", "dimension", "sst", "is", "t", "v", "c", "row",
    "sheetPr", "pageSetUpPr", "sheetFormatPr", "selection", "headerFooter", "printOptions", "workbookProtection",
}  # fmt: skip
WORDS = {
    "drawing": "charts or pictures", "chart": "charts or pictures", "image": "charts or pictures",
    "connection": "queries or connections", "query": "queries or connections", "customXml": "queries or custom data",
    "threadedComment": "threaded comments", "person": "threaded comments", "comment": "formatted comments",
    "dataValidation": "extended validations", "conditionalFormatting": "extended conditional formats",
    "sparkline": "sparklines", "pivot": "pivot tables", "slicer": "slicers", "printerSettings": "printer settings",
    "externalLink": "links to other workbooks", "vba": "macros", "cell values": "cells that saving would change",
}  # fmt: skip
NEVER_WHOLE = ("drawing+xml", "pivot", "externalLink")  # openpyxl keeps only some of what these parts hold


def lost_parts(original: BinaryIO, copy: BinaryIO) -> list[str]:
    """In the user's words where there are any, and else by the names that the file has for them."""
    with zipfile.ZipFile(original) as one, zipfile.ZipFile(copy) as other:
        sheets = (one.read(name) for name in one.namelist() if name.startswith("xl/worksheets/"))
        formulas = any(map(FORMULA.search, sheets))
        had = _contents(one)
        lost = [*(had - _contents(other)), *(kind for kind in had if any(word in kind for word in NEVER_WHOLE))]
        lost += ["cell values"] * (not formulas and bool(_cells(one) - _cells(other)))
    named = [word for key, word in WORDS.items() if any(key.casefold() in kind.casefold() for kind in lost)]
    others = sorted({kind.rpartition(" ")[2].removesuffix("+xml") for kind in lost})[:3]
    return list(dict.fromkeys(["formulas"] * formulas + (named or [f'a part called "{kind}"' for kind in others])))


def _contents(archive: zipfile.ZipFile) -> Counter[str]:
    """The parts by their type, and the kinds of element in the book, its sheets, its texts and its comments."""
    listed = ElementTree.fromstring(archive.read("[Content_Types].xml"))
    types = {each.get("PartName", "").lstrip("/"): each.get("ContentType", "") for each in listed}
    found, elements = Counter[str](), set[str]()
    for name in (name for name in archive.namelist() if not name.endswith((".rels", "/"))):
        kind = types.get(name, "").rpartition(".")[2] or re.sub(r"\d", "", name)
        if not any(word in name or word in kind for word in REMADE_PARTS):
            found["vml" if name.endswith(".vml") else kind] += 1
        if kind.removesuffix("+xml") in (
            "main",
            "worksheet",
            "sharedStrings",
            "comments",
            "table",
            "custom-properties",
        ):
            with archive.open(name) as part:
                elements |= _elements(part, "comment " * kind.startswith("comments"))
    return found + Counter(elements)


def _elements(part: IO[bytes], prefix: str) -> set[str]:
    tags = set()
    for _, element in ElementTree.iterparse(part):
        if element.attrib or (element.text or "").strip():
            tags.add(element.tag)
        element.clear()
    names = ((space, name) for space, _, name in (tag.rpartition("}") for tag in tags))
    return {f"{prefix}{space} {name}" for space, name in names if name not in REMADE_ELEMENTS}


def _cells(archive: zipfile.ZipFile) -> Counter[tuple[str | None, str]]:
    """Each place with its value, over all the sheets. The times of dates are kept to a millisecond."""

    def text(element: ElementTree.Element) -> str:
        return "".join(part.text or "" for path in ("{*}t", "{*}r/{*}t") for part in element.iterfind(path))

    names, found = archive.namelist(), Counter[tuple[str | None, str]]()
    lists = (ElementTree.fromstring(archive.read(name)) for name in names if name.endswith("sharedStrings.xml"))
    shared = [text(each) for listed in lists for each in listed]
    for name in (name for name in names if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
        for cell in ElementTree.fromstring(archive.read(name)).iterfind("{*}sheetData/{*}row/{*}c"):
            value = cell.findtext("{*}v") or "".join(map(text, cell.iterfind("{*}is")))
            if value and cell.get("t", "n") in ("s", "n"):
                value = shared[int(value)] if cell.get("t") == "s" else f"{float(value):.11g}"
            found[cell.get("r"), value] += bool(value)
    return found
