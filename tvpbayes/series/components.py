"""From a user's `drift` to the components that `Layout` assembles."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.series.drift import Absent, Constant, Drift, OneOf, Structure, Sum
from tvpbayes.series.likelihood.layout import Component


def structures(drift: Structure | Mapping[str, Structure], design: Design) -> dict[str, Structure]:
    """The structure of each coefficient, from a user's `drift`."""
    coefficients = design.coefficients
    chosen = dict(drift) if isinstance(drift, Mapping) else dict.fromkeys(coefficients, drift)
    covered = design.recipe.expand(chosen, "drift")
    for structure in chosen.values():
        if not isinstance(structure, Structure):
            hint = (
                "; tvpbayes.OneOf offers several"
                if isinstance(structure, list | tuple | set)
                else ""
            )
            raise TypeError(
                f"drift takes a structure such as tvpbayes.RandomWalk(), not {structure!r}{hint}"
            )
        if isinstance(structure, Drift) and structure.joint and isinstance(drift, Mapping):
            raise ValueError(f"{structure} covers all coefficients, so it cannot go in a dict")
    return {name: chosen[covered[name]] if name in covered else Constant() for name in coefficients}


def components(
    chosen: Mapping[str, Structure], design: Design, diffuse: bool, informing: Array
) -> list[Component]:
    """Make one for each part of each term. `informing` marks each coefficient's rows, (T, k)."""
    names = design.coefficients
    terms = design.recipe.groups
    first = next(iter(chosen.values()), None)
    if isinstance(first, Drift) and first.joint:
        block = first.block(design.time, diffuse)
        return [Component(names, range(len(names)), [block], [first.label])]

    by_term = [chosen[names[columns[0]]] for columns in terms.values()]
    made = []
    for (term, columns), structure in zip(terms.items(), by_term, strict=True):
        if any(chosen[names[j]] != structure for j in columns):
            raise ValueError(f"the columns of {term} share one structure, so name the whole term")
        parts = _parts(structure)
        gated = len(parts) > 1 and all(map(_has_even_odds, parts.values()))
        for part_name, part in parts.items():
            component = _component(term, part, design, diffuse)
            component = component._replace(part=part_name, gated=gated)
            if _is_pooled(structure) and by_term.count(structure) > 1:
                component = component._replace(pool=by_term.index(structure))
            made.append(_with_span(component, informing[:, columns].any(axis=1)))
    return made


def offers_absence(structure: Any) -> bool:
    """Tell whether a coefficient that has this structure may be absent."""
    if isinstance(structure, OneOf):
        return Absent() in structure.structures
    return isinstance(structure, Absent)


def terms_to_select(drift: Any) -> bool | list[str]:
    """Give the `select` of `build_design` for a user's `drift`."""
    if isinstance(drift, Mapping):
        return [name for name, structure in drift.items() if offers_absence(structure)]
    return offers_absence(drift)


def may_wander(structure: Structure) -> bool:
    """Tell whether it offers a walk or a swing, and not only trends and jumps."""
    options = [option for part in _parts(structure).values() for option in _options(part)]
    return any(x.part == "wander" and x not in (Constant(), Absent()) for x in options)


def _options(part: Structure) -> tuple[Drift, ...]:
    if isinstance(part, OneOf):
        return part.structures
    assert isinstance(part, Drift)
    return (part,)


def _parts(structure: Structure) -> Mapping[str, Structure]:
    """Name the parts that may move. One that stands alone needs no name."""
    if not isinstance(structure, Sum):
        return {"": structure}
    moving = [part for part in structure.structures if set(_options(part)) != {Constant()}]
    if len(moving) < 2:
        return {"": moving[0] if moving else Constant()}
    named = {}
    counts = Counter[str]()
    for part in moving:
        kind = next(option.part for option in _options(part) if option != Constant())
        counts[kind] += 1
        named[kind if counts[kind] == 1 else f"{kind}{counts[kind]}"] = part
    return named


def _is_pooled(structure: Structure) -> bool:
    """Tell whether the terms that have this structure share unknown weights."""
    if not isinstance(structure, OneOf):
        return False
    return structure.prior is None and len(structure.structures) > 1


def _has_even_odds(part: Structure) -> bool:
    return _is_pooled(part) and Constant() in _options(part)


def _component(term: str, part: Structure, design: Design, diffuse: bool) -> Component:
    columns = design.recipe.groups[term]
    blocks = [option.block(design.time, diffuse) for option in _options(part)]
    component = Component([term], columns, blocks, [option.label for option in _options(part)])
    if len(columns) > 1 and any(block.volatile for block in blocks if block):
        raise ValueError(f"volatility is for one coefficient's drift, and {term} has several")
    if offers_absence(part):
        if term not in design.coefficients:
            raise ValueError(f"Absent() is for one coefficient, and {term} has several")
        component = component._replace(absent=_options(part).index(Absent()))
    if not isinstance(part, OneOf) or len(blocks) == 1:
        return component
    if any(block.flat_states for block in blocks if block):
        raise ValueError(
            f"under start='diffuse' the structures of {part} differ in their flat "
            "parameters, so they have no probabilities; use start='level'"
        )
    return component._replace(weights=part.prior or _usual_weights(part.structures))


def _usual_weights(options: tuple[Drift, ...]) -> list[float]:
    """Weigh `Constant()` like all the ways to move together, and `Absent()` like all the rest."""
    moving = [x for x in options if x not in (Constant(), Absent())]
    share = 1 / max(len(moving), 1) if Constant() in options else 1.0
    weights = [share if option in moving else 1.0 for option in options]
    if Absent() not in options:
        return weights
    present = sum(weights) - 1
    return [1.0 if x == Absent() else w / present for x, w in zip(options, weights, strict=True)]


def _with_span(component: Component, informing: Array) -> Component:
    """Keep unknown dates among the informing rows. Elsewhere nothing bounds a jump's size."""
    rows = np.flatnonzero(informing)
    breaking = np.array([bool(x and x.most) for x in component.blocks])
    block = component.blocks[int(breaking.argmax())]
    if block is None or not block.most:
        return component
    if len(rows) >= 2 * block.margin:
        return component._replace(span=range(rows[block.margin - 1] + 1, rows[-block.margin] + 1))
    component = component._replace(span=range(1, len(informing)))
    if breaking.all():
        warn(
            f"Only {len(rows)} row(s) inform {component.name}, too few to date a break or to "
            "bound its size. Hold it constant."
        )
        return component
    weights = np.array(component.weights)
    heirs = (
        weights * ~breaking * [x is not None for x in component.blocks]
    )  # the other ways to move
    weights = weights * ~breaking + heirs * weights[breaking].sum() / (heirs.sum() or 1)
    return component._replace(weights=weights.tolist(), pool=-1)
