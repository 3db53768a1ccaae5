"""Optional dependencies, imported when first needed."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra of qbd brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module.partition(".")[0]}: in a clone of qbd, run pip install ".[{extra}]"'
        ) from error
