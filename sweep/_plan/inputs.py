"""The files that a sweep reads, none of which a command may replace."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep import _resources
from sweep._errors import InputError
from sweep._plan.sweep import Sweep


def named_in(content: Mapping[str, Any], model_files: Iterable[str]) -> list[Path]:
    """By a sweep file's content and its model. They are relative to the sweep file's folder."""
    initial, model = content.get("initial", {}), content.get("model")
    folder = Path(model).parent if isinstance(model, str) else Path()
    names = [
        None if model in _resources.gallery() else model,
        content.get("points"),
        initial.get("run"),
        *initial.get("cohorts", {}).values(),
    ]
    return [*(Path(name) for name in names if isinstance(name, str)), *(folder / name for name in model_files)]


def spare(sweep: Sweep, folder: Path) -> None:
    """Refuse to replace a folder that is, or holds, an input. A store that repeats itself has all that it needs."""
    file = Path(sweep.file)
    if not file.is_dir():
        for path in (file, *(file.parent / name for name in named_in(sweep.sections.data, sweep.model.files))):
            if path.resolve().is_relative_to(folder) and path.exists():
                raise InputError(
                    f"{folder}: replacing this would delete {path}, which the sweep reads; choose another output"
                )
