"""A Dask cluster on this machine, for benchmarks and tests."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch


@contextmanager
def local_client(**size: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster  # optional, and tests import this module

    with (
        patch.dict(os.environ),  # or later subprocesses would inherit the workers' settings
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **size) as cluster,
        Client(cluster) as client,
    ):
        yield client
