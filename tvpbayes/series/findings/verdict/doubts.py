"""What a reader must know before the numbers: that least squares, or more terms, give others."""

from tvpbayes.results.ensemble import Ensemble
from tvpbayes.series.findings import second_opinion
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.verdict.formula import about_missing_term

_NOTABLE = 2.0
_MOST_SHOWN = 3


def doubts(ensemble: Ensemble, paths: Paths) -> list[str]:
    lines, advised = _about_least_squares(ensemble, paths)
    if advised:
        lines += [
            "The formula lacks lags that would change the long-run effect.",
            f"Try: {advised}",
        ]
    lines += about_missing_term(ensemble, paths, advised)
    return [*lines, ""] if lines else []


def _about_least_squares(ensemble: Ensemble, paths: Paths) -> tuple[list[str], str]:
    """Give the sentences on any wide gap, and a formula with lags that would mend it, or ""."""
    looks_ahead = bool(ensemble.model.definition.overlap)
    long_runs = [] if looks_ahead else list(second_opinion.of_long_runs(ensemble, paths))
    far = [x for x in (*long_runs, *second_opinion.of_slopes(ensemble, paths)) if x.is_far]
    if not far:
        return [], ""
    # Once something is amiss, a long-run effect is worth showing at a smaller gap.
    shown = [x for x in long_runs if x.distance > _NOTABLE and not x.is_far] + far
    lines = [str(opinion) for opinion in shown[:_MOST_SHOWN]]
    lines.append(
        f"The gap is due mostly to {second_opinion.cause(ensemble, paths, far[0].name)}, which "
        "least squares puts down to the regressors. The data cannot say which is the effect."
    )
    missing = None if looks_ahead else second_opinion.missing_dynamics(ensemble, paths, far[0].name)
    return lines, missing[1] if missing else ""
