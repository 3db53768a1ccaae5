"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from qbd._extras import require


@contextmanager
def dask_executor(address: str, timeout: float = 10.0) -> Iterator[Executor]:
    """Connect to the scheduler at `address` for the length of the block."""
    distributed = require("distributed", "dask", "A Dask cluster")
    if not address.strip():
        raise ValueError("the scheduler's address is empty; give one such as tcp://HOST:8786")
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answered at {address} within {timeout:g} s") from error
    except ValueError as error:
        raise ValueError(f"{address!r} is no scheduler's address, such as tcp://HOST:8786: {error}") from error
    with client:
        yield client.get_executor(pure=False)


def is_disconnected(executor: Executor) -> bool:
    """Whether `executor` belongs to a Dask client that has closed. Its futures would then wait for ever."""
    return getattr(getattr(executor, "_client", None), "status", None) == "closed"
