"""The groups of `VARFit.idata`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from tvpbayes.notices import warn
from tvpbayes.results.fit import Fit
from tvpbayes.results.groups import MAX_BYTES


def stacked_groups(equations: Mapping[str, Fit]) -> dict[str, xr.Dataset]:
    """Stack the groups of `idata` that all equations have, along a dimension `equation`."""
    each = [fit.ensemble for fit in equations.values()]
    whole = 8 * len(each) * each[-1].settings.total * each[-1].design.X.size <= MAX_BYTES
    if not whole:
        warn(
            f"The draws of beta would take over {MAX_BYTES / 1e6:.0f} MB, so idata has only the "
            "parameters. Each of the equations has an idata of its own."
        )
    found = []
    for own in each:
        found.append(own.datasets(whole) | ({} if whole else {"posterior": own.run.with_bases()}))
        # The stack is a copy.
        own.beta = None
        own.row_groups = {}
    names = pd.Index(list(equations), name="equation", dtype=object)
    shared = [group for group in found[0] if all(group in own for own in found)]
    return {group: _stack([own[group] for own in found], names) for group in shared}


def _stack(parts: list[xr.Dataset], names: pd.Index) -> xr.Dataset:
    # The last equation has every coefficient, so its labels go first and keep their order.
    labels: dict[Any, Any] = {}
    for part in reversed(parts):
        for dim, index in part.indexes.items():
            labels[dim] = labels.get(dim, index).union(index, sort=False)
    parts = [x.reindex({dim: labels[dim] for dim in x.indexes}) for x in parts]
    stack = xr.concat(parts, names, data_vars="all", join="outer", combine_attrs="drop_conflicts")
    return stack.transpose("chain", "draw", "equation", ..., missing_dims="ignore")
