"""Finds the presets' files. Shell completion imports this module, so it imports nothing heavy."""

from pathlib import Path

_INSTALLED = Path(__file__).parent / "presets"
_FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "configs"


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def preset_path(name: str) -> Path | None:
    """Return a preset's file, whatever the letter case, or None if there is no such preset."""
    name = name.strip().lower().replace("_", "-")
    return _FOLDER / f"{name}.yaml" if name in preset_names() else None


def preset_summary(name: str) -> str:
    """Return the comment on the first line of a preset."""
    text = (_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    return text.partition("\n")[0].lstrip("# ")
