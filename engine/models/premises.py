"""What decides a fit besides its data: the whole spec, and the libraries."""

import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from engine.data.panel import Panel
from engine.models.registry import default_model
from engine.models.spec import Spec

_LIBRARIES = (
    "runoff",
    "jax",
    "jaxlib",
    "numpyro",
    "arviz",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "lifelines",
    "scikit-survival",
)


def settled_spec(panel: Panel, spec: Spec | str | Path | None) -> Spec:
    """Read if it is a path, and with the model that suits the data if it names none."""
    if not isinstance(spec, Spec):
        spec = Spec() if spec is None else Spec.read(spec)
    if "model" not in spec.model_fields_set:
        spec = spec.model_copy(update={"model": default_model(panel)})
    return spec


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
