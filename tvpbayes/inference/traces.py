"""Runs nutpie, and takes from its trace the points and the statistics of each draw."""

from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
import xarray as xr

from tvpbayes.compat import group
from tvpbayes.inference.nuts import bridge
from tvpbayes.kernels.compiling import Array


def run(target: Any, draws: int, chains: int, **options: Any) -> tuple[Array, xr.Dataset]:
    """The points, chain after chain, and the sampler's statistics."""
    # On a short series, nutpie's own conversion for ArviZ would add half again to the time.
    raw = bridge.NATIVE
    trace = nutpie.sample(target, draws=draws, chains=chains, return_raw_trace=raw, **options)
    columns = _from_arrow(trace) if raw else _from_arviz(trace)
    if [len(chain) for chain in columns.get("point", [])] != [draws] * chains:
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    points = np.concatenate(columns.pop("point"))
    statistics = {name: (("chain", "draw"), np.stack(parts)) for name, parts in columns.items()}
    return points, xr.Dataset(statistics, {"chain": np.arange(chains), "draw": np.arange(draws)})


def thin(points: Array, statistics: xr.Dataset, every: int) -> tuple[Array, xr.Dataset]:
    """Keep one draw in `every`. It counts as diverging if any of those it stands for did."""
    kept = statistics.isel(draw=slice(None, None, every))
    kept = kept.assign_coords(draw=np.arange(kept.sizes["draw"])).assign_attrs(thinning=every)
    blocks = statistics["diverging"].to_numpy().reshape(*kept["diverging"].shape, every)
    return points[::every], kept.assign(diverging=(("chain", "draw"), blocks.any(axis=-1)))


def _from_arrow(trace: Any) -> dict[str, Any]:
    columns: dict[str, list[Array]] = {}
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        drawn, statistics = map(pa.record_batch, batches)
        tuned = statistics["tuning"].true_count
        if tuned == len(drawn):
            return {}
        points = np.asarray(drawn["point"].flatten()).reshape(len(drawn), -1)
        columns.setdefault("point", []).append(points[tuned:])
        for name, column in zip(statistics.column_names, statistics.columns, strict=True):
            if pa.types.is_primitive(column.type) and not column.null_count:
                columns.setdefault(name, []).append(np.asarray(column)[tuned:])
    chains = len(columns.pop("chain", []))
    columns.pop("draw", None)
    return {name: parts for name, parts in columns.items() if len(parts) == chains}


def _from_arviz(trace: Any) -> dict[str, Any]:
    columns = {
        str(name): value.to_numpy()
        for name, value in group(trace, "sample_stats").items()
        if value.dims == ("chain", "draw") and value.dtype.kind in "biuf"
    }
    return {**columns, "point": group(trace, "posterior")["point"].to_numpy()}
