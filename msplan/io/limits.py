"""How large input may be. Each limit is far above real use, and is checked before the memory for it is taken."""

from typing import NamedTuple

from msplan.problem.errors import InputError


class Limit(NamedTuple):
    most: int
    what: str

    def check(self, count: int, place: str) -> None:
        if count > self.most:
            raise InputError(f"{place}: this is beyond the limit of {self.most:,} {self.what}.")


FILE_BYTES = Limit(2**31, "bytes in a file")
PIPE_BYTES = Limit(2**28, "bytes from a pipe")
SETTINGS_BYTES = Limit(2**20, "bytes of settings")
WORKBOOK_BYTES = Limit(2**29, "bytes in an unpacked workbook; CSV files may be larger")
LINE_BYTES = Limit(2**24, "bytes in a line")
ROWS = Limit(50_000_000, "rows in a table")
SHEET_ROWS = Limit(2**20, "rows in a sheet")
COLUMNS = Limit(50_000, "columns in a table")
CELLS = Limit(200_000_000, "cells in a table")
CELL_LENGTH = Limit(32_767, "characters in a cell")
NODES = Limit(5_000_000, "nodes")
DEMANDS = Limit(200_000_000, "for nodes x customers")
FACILITIES = Limit(50_000_000, "for stages x facilities")
BY_NODE = Limit(200_000_000, "for nodes x facilities")
VARYING = Limit(200_000_000, "values of one datum, over its nodes, periods and products")
ROUTES = Limit(50_000_000, "for stages x routes")
