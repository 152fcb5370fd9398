"""Runoff's fit beside its peers, on simulated books: python -m benchmarks.speed [PART...]

Every contestant starts from the same file and is timed as a whole process. Runoff's time is `runoff import`
plus `runoff fit`, or where said one Python script, as each peer is. It has an empty compilation cache, the
paper's priors and no holdout. The estimates must agree. PyMC runs from the Python given by --peers;
benchmarks/speed/peers.txt lists what that needs.
"""

import argparse
import compileall
import json
import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.measure import RUNOFF, describe_machine, measure
from benchmarks.speed.peers import Estimates

PARTS = ("fixed", "samplers", "scale", "moving", "cox", "limit", "pages")
MOST_GB = 4
# The peers put an event at the recorded age, so Runoff does too.
_SPEC = 'holdout = 0\nstandardize = false\npriors = "paper"\nevent_timing = "end"\n'
_SCRIPT = "import engine, sys; assert engine.fit(engine.read_panel(sys.argv[1]), sys.argv[2]).converged"
_PEERS = str(Path(__file__).with_name("peers.py"))


@dataclass(frozen=True)
class Result:
    name: str
    seconds: float
    peak_gb: float
    estimates: Estimates

    @property
    def least_ess(self) -> float:
        return min(each.get("ess_bulk", 0) for each in self.estimates.values())

    @property
    def ess_a_second(self) -> float:
        return self.least_ess / self.seconds


class Bench:
    def __init__(self, folder: Path, loans: int, peers: str | None) -> None:
        self.folder, self.loans, self.peers, self.missed = folder, loans, peers, list[str]()
        self.races: dict[str, dict[str, float]] = {}
        self._fits: dict[Path, Result] = {}
        (folder / "spec.toml").write_text(_SPEC)

    def fixed(self) -> None:
        book = self._fixed_book()
        commands, seconds = self._runoff(book), []
        for _ in range(3):
            seconds.append(
                measure([sys.executable, "-c", _SCRIPT, str(book), str(self.folder / "spec.toml")]).seconds
            )
        script, cox = (
            statistics.median(seconds),
            self._peer("lifelines, two Cox fits", "cox", book, repeats=3),
        )
        self._agree(commands, cox)
        self._target(
            f"Runoff as one script takes {script:.1f} s. Over lifelines'", script / cox.seconds, most=2
        )
        self._target("The two commands' time over lifelines'", commands.seconds / cox.seconds, most=2)
        self.races[f"Seconds to fit {self.loans:,} loans"] = {
            "Runoff, one script": script,
            "Runoff, two commands": commands.seconds,
            cox.name: cox.seconds,
        }

    def samplers(self) -> None:
        ours = self._runoff(self._fixed_book())
        race = self.races["Least effective draws a second, on the same loans"] = {"Runoff": ours.ess_a_second}
        for name, peer, python, least in (
            ("PyMC with nutpie", "pymc_with_nutpie", self.peers, 20),
            ("The plain model in NumPyro", "plan_in_numpyro", sys.executable, 200),
        ):
            if python is None:
                self.missed.append(f"{name} was not run: give --peers")
                continue
            theirs = self._peer(name, peer, self._fixed_book(), python=python)
            self._agree(ours, theirs)
            self._target(
                f"ESS a second over that of {name}", ours.ess_a_second / theirs.ess_a_second, least=least
            )
            race[name] = theirs.ess_a_second

    def scale(self) -> None:
        ratio = (
            self._runoff(self._fixed_book(10), repeats=1).seconds / self._runoff(self._fixed_book()).seconds
        )
        self._target("Time for ten times the loans", ratio, most=12)

    def moving(self) -> None:
        self._runoff(self._moving_book(), repeats=1)

    def cox(self) -> None:
        ours = self._runoff(self._moving_book(), repeats=1)
        cox = self._peer("lifelines, two time-varying Cox fits", "time_varying_cox", self._moving_book())
        self._agree(ours, cox)
        self._target("Time over lifelines'", ours.seconds / cox.seconds, most=1)
        self.races["Seconds with covariates that move"] = {"Runoff": ours.seconds, cox.name: cox.seconds}

    def limit(self) -> None:
        import engine
        from benchmarks.speed.limit import DRAWS, pass_and_limit

        ours, limit = pass_and_limit(engine.Workspace(self._home_of(self._moving_book())).panel("book"))
        print(
            f"{DRAWS:,} log densities in one pass: {ours:.2f} s. The bare product and exponential: "
            f"{limit:.2f} s."
        )
        self._target("The pass over the limit", ours / limit, most=3)

    def pages(self) -> None:
        from benchmarks.speed.pages import visit_twice

        home = self._home_of(self._moving_book())
        measure([*RUNOFF, "validate", "run-1"], {"RUNOFF_HOME": str(home)})
        seconds, loaded_jax = visit_twice(home)
        for name, (first, second) in seconds.items():
            print(f"{name}: {first:.1f} s at first, {second:.1f} s on a revisit.")
        self._target("Seconds for the slowest revisit", max(second for _, second in seconds.values()), most=2)
        self._target("Pages that loaded JAX", loaded_jax, most=0)

    def _fixed_book(self, times: int = 1) -> Path:
        return self._book(f"fixed_book({times * self.loans}, 12)", f"fixed-{times}.csv", "to_csv")

    def _moving_book(self) -> Path:
        return self._book(f"moving_book({self.loans}, 12, 3)", "moving.parquet", "to_parquet")

    def _book(self, recipe: str, name: str, writer: str) -> Path:
        """Made in another process, whose memory would otherwise count towards the contestants'."""
        if not (path := self.folder / name).exists():
            script = f"import sys; from benchmarks import books; book = books.{recipe}; print(len(book)); "
            made = measure(
                [sys.executable, "-c", f"{script}book.{writer}(sys.argv[1], index=False)", str(path)]
            )
            print(f"\n{name}: {int(made.output):,} simulated rows.")
        return path

    def _home_of(self, book: Path) -> Path:
        self._runoff(book, repeats=1)
        return self.folder / f"{book.stem}-0"

    def _runoff(self, book: Path, repeats: int = 3) -> Result:
        if book not in self._fits:
            imports, fits = [], []
            for repeat in range(repeats):
                home = self.folder / f"{book.stem}-{repeat}"
                fresh = {"RUNOFF_HOME": str(home), "JAX_COMPILATION_CACHE_DIR": f"{home}-cache"}
                imports.append(measure([*RUNOFF, "import", "book", str(book)], fresh))
                fits.append(
                    measure([*RUNOFF, "fit", "book", str(self.folder / "spec.toml"), "--json"], fresh)
                )
            run, peak = json.loads(fits[0].output), max(each.peak_gb for each in imports + fits)
            reading, fitting = (statistics.median(each.seconds for each in part) for part in (imports, fits))
            self._fits[book] = _shown(Result("Runoff", reading + fitting, peak, run["parameters"]))
            print(f"  Of that, {reading:.1f} s to import and {fitting:.1f} s to fit.")
            self._target("Peak memory, GB", peak, most=MOST_GB)
            if not run["converged"]:
                self.missed.append(f"The fit of {book.name} did not converge")
        return self._fits[book]

    def _peer(
        self, name: str, peer: str, book: Path, *, python: str = sys.executable, repeats: int = 1
    ) -> Result:
        runs = [measure([python, _PEERS, peer, str(book)]) for _ in range(repeats)]
        seconds = statistics.median(each.seconds for each in runs)
        return _shown(Result(name, seconds, runs[0].peak_gb, json.loads(runs[0].output.splitlines()[-1])))

    def _agree(self, ours: Result, theirs: Result) -> None:
        """A Cox fit is another model, so it is allowed more than another sampler of the same posterior."""
        gap = max(
            abs(each["mean"] - ours.estimates[name]["mean"]) / ours.estimates[name]["sd"]
            for name, each in theirs.estimates.items()
        )
        self._target(
            f"Largest gap from {theirs.name}, in posterior sd", gap, most=0.3 if theirs.least_ess else 1
        )

    def _target(
        self, name: str, value: float, *, most: float | None = None, least: float | None = None
    ) -> None:
        met = (most is None or value <= most) and (least is None or value >= least)
        bound = f"at least {least}" if most is None else f"at most {most}"
        print(f"  {name}: {value:,.2f} ({bound}: {'met' if met else 'MISSED'}).", flush=True)
        self.missed += [name] * (not met)


def _shown(result: Result) -> Result:
    ess = f", least ESS {result.least_ess:,.0f}, {result.ess_a_second:.3g} a second" * bool(result.least_ess)
    print(f"{result.name}: {result.seconds:.1f} s, {result.peak_gb:.2f} GB{ess}.")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}; left out, all.")
    parser.add_argument("--loans", type=int, default=109_000)
    parser.add_argument("--peers", help="The Python of an environment with PyMC and nutpie.")
    parser.add_argument("--chart", type=Path, help="A PNG file to draw the results in.")
    options = parser.parse_args()
    if stray := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(stray)!r}")
    print(describe_machine())
    compileall.compile_dir(Path(__file__).parents[2] / "engine", quiet=1)  # as an install does for the peers
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.loans, options.peers)
        for part in PARTS:
            if part in (options.parts or PARTS):
                getattr(bench, part)()
    if options.chart:
        from benchmarks.speed.chart import draw

        draw(bench.races, options.chart)
    if bench.missed:
        raise SystemExit(f"Missed: {'; '.join(bench.missed)}.")


if __name__ == "__main__":
    main()
