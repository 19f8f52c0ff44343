"""Where the kernels and the gallery lie: inside an installed package, or beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent

KERNELS = _ROOT / "kernels"
SWEEPS = _ROOT / "configs"
MODELS = SWEEPS / "models"


def gallery() -> list[str]:
    return sorted(path.stem for path in MODELS.glob("*.toml"))
