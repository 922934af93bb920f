"""Sizes past which a file is refused at once. docs/file-formats.md lists them."""

UNPACKED_WORKBOOK_BYTES = 4_000_000_000
ROWS = 5_000_000
COLUMNS = 5_000
CELL_CHARACTERS = 100_000
#: The header has to be among this many first rows.
HEADER_ROWS = 100
