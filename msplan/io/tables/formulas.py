"""Keep a spreadsheet from running a name as a formula, by an apostrophe before it."""

import re

SIGNS = ("=", "+", "-", "@")
NUMBER = re.compile(r"[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
GUARD = re.compile(r"(^|\0)\s*'(?=[-=+@])")


def guarded(name: str) -> str:
    bare = name.lstrip()
    return f"'{bare}" if bare.startswith(SIGNS) and not NUMBER.fullmatch(bare) else name


def unguarded(cells: str) -> str:
    """One cell, or several that are joined by NUL."""
    return GUARD.sub(r"\1", cells) if "'" in cells else cells
