"""Import a simulated Freddie Mac pair, beside DuckDB's plain conversion of the same text to Parquet.

    python -m benchmarks.import_files [--rows 5500000 55000000] [--folder DIR]

Each is timed as a whole process. The import must find the outcomes that were simulated.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import describe_machine, measure

MEMORY_LIMIT_GB = 2
AIM = 3

# Linux counts a parent's peak memory in its child's, so the files too are written by a process of their own.
_SIMULATE = """
import json, sys
from pathlib import Path
from benchmarks.freddie_pair import write_pair
*paths, outcomes = write_pair(Path(sys.argv[1]), int(sys.argv[2]))
print(json.dumps([list(map(str, paths)), outcomes]))
"""
_CONVERT = """
import sys, duckdb
for path in sys.argv[1:]:
    duckdb.read_csv(path, sep="|", header=False).write_parquet(path + ".parquet")
"""
_IMPORT = """
import json, sys
from pathlib import Path
from engine.data.importing import import_files
folder, *paths = map(Path, sys.argv[1:])
print(json.dumps(import_files(paths, folder).info.outcomes))
"""


def compare(rows: int, parent: Path | None) -> bool:
    """Print one line of the table, and say whether the import stayed within the memory limit."""
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        paths, simulated = json.loads(measure([sys.executable, "-c", _SIMULATE, folder, str(rows)]).output)
        gigabytes = sum(Path(path).stat().st_size for path in paths) / 1e9
        converted = measure([sys.executable, "-c", _CONVERT, *paths])
        (panel := Path(folder) / "panel").mkdir()
        imported = measure([sys.executable, "-c", _IMPORT, str(panel), *paths])
    found = {outcome: count for outcome, count in json.loads(imported.output).items() if count}
    if found != simulated:
        raise SystemExit(f"The import found {found}, and the simulation made {simulated}.")
    print(
        f"| {rows:,} | {gigabytes:.2f} | {converted.seconds:.1f} | {imported.seconds:.1f} "
        f"| {imported.seconds / converted.seconds:.1f} | {1e6 * imported.seconds / rows:.2f} "
        f"| {imported.peak_gb:.2f} |",
        flush=True,
    )
    return imported.peak_gb < MEMORY_LIMIT_GB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[5_500_000, 55_000_000])
    parser.add_argument("--folder", type=Path, help="where to work; it needs about 250 bytes of disk a row")
    options = parser.parse_args()
    print(f"Simulated Freddie Mac pair; {describe_machine()}. The aim is {AIM} times DuckDB's time.\n")
    print("| Rows | Text, GB | DuckDB, s | Import, s | Ratio | s a million rows | Peak memory, GB |")
    print("|---|---|---|---|---|---|---|")
    within = [compare(rows, options.folder) for rows in options.rows]
    if not all(within):
        raise SystemExit(f"The import took {MEMORY_LIMIT_GB} GB of memory or more.")


if __name__ == "__main__":
    main()
