"""Start JAX, and choose where it computes."""

from importlib import metadata
from typing import Any

import platformdirs

from engine.errors import RunoffError
from engine.inference.settings import Device

NO_GPU = (
    "JAX finds no GPU on this machine. For an NVIDIA card on Linux or WSL2, run "
    'pip install "jax[cuda12]=={version}" in the environment that Runoff runs in. Or choose the CPU.'
)


def no_gpu_message() -> str:
    return NO_GPU.format(version=metadata.version("jax"))


def gpu_support_installed() -> bool:
    """Whether JAX has a plug-in for any accelerator. It answers without importing JAX."""
    return bool(metadata.entry_points(group="jax_plugins"))


def choose_device(device: Device) -> Any:
    """The JAX device for a setting. This turns on float64 for the whole process, as posteriors need it."""
    import jax

    jax.config.update("jax_enable_x64", True)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(platformdirs.user_cache_path("runoff") / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if device != "cpu" and (gpus := _gpus()):
        return gpus[0]
    if device == "gpu":
        raise RunoffError(no_gpu_message())
    return jax.devices("cpu")[0]


def accelerator(device: Device) -> Any:
    """The GPU that a setting comes to, or None for the CPU, which is decided without importing JAX."""
    if device == "cpu" or (device == "auto" and not gpu_support_installed()):
        return None
    chosen = choose_device(device)
    return chosen if chosen in _gpus() else None


def _gpus() -> list[Any]:
    import jax

    try:
        return list(jax.devices("gpu"))
    except RuntimeError:
        return []
