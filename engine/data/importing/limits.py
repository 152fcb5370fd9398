"""The sizes past which an import is refused. docs/data.md states them."""

UNPACKED_BYTES = 500 * 10**9
PACKING_RATIO = 500
"""Loan files pack some 5 to 50 times; past this ratio and `SMALL_BYTES`, an archive holds something else."""
SMALL_BYTES = 100 * 10**6
ARCHIVE_DEPTH = 3
WORKBOOK_BYTES = 2 * 10**9
"""Of a workbook once unpacked, since it is read in memory."""
SHEET_CELLS = 100_000_000
FILES = 2_000
COLUMNS = 5_000
LEVELS = 250_000
AGE = 2_400
