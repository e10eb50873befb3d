"""This package's version."""

import tomllib
from importlib import metadata
from pathlib import Path


def version() -> str:
    """As installed, or as the checkout states it where nothing is installed."""
    try:
        return metadata.version("variantblp")
    except metadata.PackageNotFoundError:
        project = Path(__file__).parents[1] / "pyproject.toml"
        return tomllib.loads(project.read_text("utf-8"))["project"]["version"]
