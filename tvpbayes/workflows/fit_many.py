"""`fit_many`: one fit for each of many series, in parallel."""

import os
import re
import warnings
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from tvpbayes.model.base import Model, named_models
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed, stable_hash
from tvpbayes.parallel.executors import run_all
from tvpbayes.progress import track
from tvpbayes.results.fit import Fit, Sampled
from tvpbayes.results.storage import netcdf, specification


class Fits(dict[Any, Fit]):
    """The fits that succeeded, by name.

    Attributes:
        failures: The exception of each series that failed.
        warnings: The messages of each series that gave any.
    """

    def __init__(self) -> None:
        self.failures: dict[Any, BaseException] = {}
        self.warnings: dict[Any, list[str]] = {}

    def __repr__(self) -> str:
        lines = [
            f"{len(self):,} fits; {len(self.failures):,} failed, {len(self.warnings):,} warned"
        ]
        lines += [f"{name!r} failed: {error!r}" for name, error in self.failures.items()][:5]
        lines += [f"{name!r}: {' '.join(said)}" for name, said in self.warnings.items()][:5]
        return "\n".join(lines)


def fit_many(
    models: Mapping[Any, Model],
    *,
    executor: Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
    **fit_kwargs: Any,
) -> Fits:
    """Fit every model. A series that fails is reported, and loses no other.

    Each series has its own random stream, set by `random_seed` and its name, so the result depends
    neither on the workers nor on the other series. The fits hold only their parameters; paths are
    drawn when asked for, so that thousands of fits stay small.

    Args:
        models: By name.
        executor: A `concurrent.futures` executor or a Dask client. None uses local processes.
        folder: Where each fit is saved as it finishes. A rerun loads the fits whose model, data
            and settings are unchanged, and fits the rest.
        fit_kwargs: For `Model.fit`.

    Returns:
        A dict of the fits, in the order given, with the dicts `.failures` and `.warnings`.
    """
    models = named_models(models)
    progressbar = fit_kwargs.pop("progressbar", True)
    given = fit_kwargs.pop("random_seed", None)
    seed = settle_seed(given)
    if folder is not None:
        folder = Path(folder).expanduser().resolve()
        folder.mkdir(parents=True, exist_ok=True)
    jobs = [(name, m, fit_kwargs, seed, given is not None, folder) for name, m in models.items()]
    finished = run_all(_fit_one, jobs, executor)
    outcomes = dict(track(finished, "Fitting", len(jobs), progressbar))

    fits = Fits()
    for index, name in enumerate(models):
        outcome = outcomes[index]
        if isinstance(outcome, BaseException):
            fits.failures[name] = outcome
            continue
        fits[name], said = outcome
        if said:
            fits.warnings[name] = said
    if not fits:  # such as a misspelt keyword
        raise next(iter(fits.failures.values()))
    if fits.failures or fits.warnings:
        warnings.warn(f"{fits}\nSee .failures and .warnings for all.", stacklevel=2)
    return fits


def _fit_one(
    name: Hashable,
    model: Model,
    options: dict[str, Any],
    seed: int,
    seeded: bool,
    folder: Path | None,
) -> tuple[Fit, list[str]]:
    with recorded() as said:
        fit = None
        path = None
        if folder is not None:
            request = [str(name), specification.describe(model), options, seed if seeded else None]
            stem = re.sub(r"[^\w-]+", "_", str(name), flags=re.ASCII)[:60]
            path = folder / f"{stem}-{stable_hash(request):016x}.nc"
            fit = _saved(path, model)
        if fit is None:
            rng = generator(seed, stable_hash(str(name)))
            fit = model.fit(random_seed=rng, progressbar=False, **options)
            if path is not None:
                netcdf.save(path, *fit.ensemble.contents(whole=False))
        fit.ensemble.keeps_paths = False
    return fit, said


def _saved(path: Path, model: Model) -> Fit | None:
    if not path.exists():
        return None
    try:
        restored = Sampled.from_contents(model, netcdf.read(path))
    except ValueError as error:
        warn(f"Fitted again, since {error}.")
        return None
    restored.run.warn_unless_converged()
    return Fit(restored)
