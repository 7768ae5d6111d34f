"""Packages that are imported only when they are used."""

import importlib

_EXTRAS = {"matplotlib": "plot", "pandas": "files", "openpyxl": "files"}


def require(package: str, purpose: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}: pip install {package}, or 'epiuq[{_EXTRAS[package]}]'",
            name=package,
        ) from error
