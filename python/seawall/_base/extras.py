"""Optional dependencies, imported on first use."""

import importlib
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")

_EXTRA_OF_PACKAGE = {
    "pandas": "files",
    "openpyxl": "files",
    "pyarrow": "files",
    "xlrd": "files",
    "matplotlib": "plot",
    "sklearn": "sklearn",
    "dask": "dask",
    "distributed": "dask",
    "tqdm": "progress",
    "clarabel": "cones",
}


def require(module: str) -> Any:
    """Import an optional module, or say which extra provides it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = _EXTRA_OF_PACKAGE[package]
        raise ImportError(
            f"this needs {package}, which comes with Seawall's '{extra}' extra: "
            f"pip install 'seawall[{extra}]'"
        ) from error


def with_progress(
    items: Iterable[T], show: bool, description: str, total: int | None = None
) -> Iterable[T]:
    """Wrap `items` in a progress bar on standard error if `show`."""
    if not show:
        return items
    bar: Iterable[T] = require("tqdm.auto").tqdm(items, desc=description, total=total)
    return bar
