"""Posterior draws, and their NetCDF file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

_AXES = ("chain", "draw")


@dataclass(frozen=True)
class Posterior:
    draws: dict[str, Floats]
    """By parameter name, such as "default.theta[fico]"; each (chain, draw)."""
    stats: dict[str, NDArray[Any]]
    """By block and statistic, such as "default.energy"; each (chain, draw)."""

    def pooled(self, most: int | None = None) -> dict[str, Floats]:
        """All chains end to end, evenly thinned to at most `most` draws."""
        total = next(iter(self.draws.values())).size
        keep = np.linspace(0, total - 1, min(most or total, total)).round().astype(int)
        return {name: values.ravel()[keep] for name, values in self.draws.items()}

    def to_datatree(self) -> "xr.DataTree":
        """In ArviZ's layout: "theta[a]" and "theta[b]" become one variable with a labelled axis."""
        import xarray as xr

        chains, draws = next(iter(self.draws.values())).shape
        coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
        members: dict[str, list[str]] = {}
        for name in self.draws:
            members.setdefault(name.partition("[")[0], []).append(name)
        posterior = xr.Dataset(coords=coords)
        for base, names in members.items():
            if names == [base]:
                posterior[base] = (_AXES, self.draws[base])
            else:
                posterior.coords[f"{base}_term"] = [name[len(base) + 1 : -1] for name in names]
                posterior[base] = (
                    (*_AXES, f"{base}_term"),
                    np.stack([self.draws[name] for name in names], axis=2),
                )
        stats = xr.Dataset({name: (_AXES, values) for name, values in self.stats.items()}, coords=coords)
        return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})

    def write(self, path: Path) -> None:
        # Made in memory, since HDF5 can take the process down when one of its own writes fails.
        path.write_bytes(self.to_datatree().to_netcdf(engine="h5netcdf"))

    @classmethod
    def read(cls, path: Path) -> Self:
        import xarray as xr

        draws: dict[str, Floats] = {}
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            for base, variable in tree["posterior"].data_vars.items():
                if variable.ndim == 2:
                    draws[str(base)] = variable.to_numpy()
                else:
                    columns = np.moveaxis(variable.to_numpy(), 2, 0)
                    labels = variable[variable.dims[2]].to_numpy()
                    draws |= {
                        f"{base}[{label}]": column for label, column in zip(labels, columns, strict=True)
                    }
            stats = {str(name): values.to_numpy() for name, values in tree["sample_stats"].data_vars.items()}
        return cls(draws, stats)
