"""Files that ship with Runoff, in a checkout and in an installed copy alike."""

from pathlib import Path

_BESIDE_ENGINE = Path(__file__).resolve().parents[1]
_ROOT = (
    _BESIDE_ENGINE if (_BESIDE_ENGINE / "assets" / "brand").is_dir() else _BESIDE_ENGINE / "runoff_resources"
)

BRAND = _ROOT / "assets" / "brand"
FONTS = _ROOT / "assets" / "fonts"
PACK_TEMPLATES = _ROOT / "assets" / "pack"
STREAMLIT_CONFIG = _ROOT / ".streamlit" / "config.toml"
