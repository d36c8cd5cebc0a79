"""Shocks that are known by the signs of their effects (Rubio-Ramirez, Waggoner and Zha 2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpbayes.data.design.variables import Variables
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn

# Rotations are drawn until so many are kept, or so many were tried. Few give rough limits.
_WANTED = 4000
_MOST_TRIED = 2_000_000
_FEW = 200
_SIGNS = {"+": 1.0, "-": -1.0}
_EXAMPLE = "signs={'policy': {'rate': '+', 'inf': '-'}}"


def read_signs(signs: Any, variables: Variables) -> dict[Any, Array]:
    """Read a user's sign restrictions: for each shock, 1, -1 or 0 for each variable."""
    if not isinstance(signs, Mapping) or not all(isinstance(x, Mapping) for x in signs.values()):
        raise TypeError(f"signs has a dict for each shock that you name, as in {_EXAMPLE}")
    if not 1 <= len(signs) <= (n := len(variables.names)):
        raise ValueError(f"signs must name from 1 to {n} shocks, and names {len(signs)}")
    found = {}
    for shock, effects in signs.items():
        if not effects:
            raise ValueError(f"the shock {shock!r} has no signs; give some, as in {_EXAMPLE}")
        found[shock] = np.zeros(n)
        for name, sign in effects.items():
            if not isinstance(sign, str) or sign not in _SIGNS:
                raise ValueError(f"a sign is '+' or '-', and that of {name!r} is {sign!r}")
            found[shock][variables.position(name, "signs")] = _SIGNS[sign]
    return found


def rotate(
    responses: Array, signs: Mapping[Any, Array], when: str, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """The uniform rotations under which `responses`, (D, horizons, n, n), all have the signs.

    Each draw gets as many tries, so one that meets the signs more easily counts for more.

    Returns:
        The draw of each rotation that is kept; its columns, (kept, n, shocks); and the share kept.
    """
    count = len(responses)
    n = responses.shape[-1]
    rules = [(responses * x[:, None])[:, :, x != 0].reshape(count, -1, n) for x in signs.values()]
    tries = -(-_WANTED // count)
    tried = 0
    draws: list[Array] = []
    rotations = []
    met_alone = np.zeros(len(rules), dtype=bool)
    while sum(len(x) for x in draws) < _WANTED and tried < _MOST_TRIED:
        columns = rng.standard_normal((len(rules), count, n, tries))
        kept = np.array(True)
        for j, (rule, column) in enumerate(zip(rules, columns, strict=True)):
            for earlier in columns[:j]:
                column -= earlier * (earlier * column).sum(axis=1, keepdims=True)
            column /= np.linalg.norm(column, axis=1, keepdims=True)
            effects = rule @ column
            # A column is as likely as its negative, so one that has every sign wrong serves too.
            right = (effects > 0).all(axis=1)
            mirrored = (effects < 0).all(axis=1)
            column *= np.where(mirrored, -1.0, 1.0)[:, None]
            kept = kept & (right | mirrored)
            met_alone[j] |= (right | mirrored).any()
        draw, attempt = np.nonzero(kept)
        draws.append(draw)
        rotations.append(columns.transpose(1, 3, 2, 0)[draw, attempt])
        tried += count * tries
    found = sum(map(len, draws))
    if not found:
        unmet = [repr(shock) for shock, met in zip(signs, met_alone, strict=True) if not met]
        cause = f"No shock has the signs of {listing(unmet)}"
        if not unmet:
            cause = "Each shock's signs can be met, but not by shocks that are uncorrelated"
        raise ValueError(
            f"None of {tried:,} rotations meets the signs {when}. {cause}. Drop a sign, or lower "
            "sign_horizon."
        )
    if found < _FEW:
        warn(
            f"Only {found} of {tried:,} rotations meet the signs {when}, so the responses are "
            "rough, and the data hardly allow such shocks. Drop a sign, or lower sign_horizon."
        )
    return np.concatenate(draws), np.concatenate(rotations), found / tried
