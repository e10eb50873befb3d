"""Where the shipped rule packs, income tables and demo study are."""

from pathlib import Path


def shipped(*parts: str) -> Path:
    """A path under `data/`, which is inside this package in a wheel and beside it in a checkout."""
    package = Path(__file__).parent
    root = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return root.joinpath(*parts)
