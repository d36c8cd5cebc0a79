"""A lag polynomial from its partial autocorrelations, for the sweeps."""

from tvpbayes.kernels.compiling import Array, bare


@bare
def durbin_levinson(terms: Array, radius: float) -> None:
    """Turn partial autocorrelations into coefficients in place, as `LagPolynomials` does.

    Values from -1 to 1 give a stable polynomial psi, by the Durbin-Levinson recursion. Its term at
    lag j is then multiplied by `radius^j`, so that no inverse root exceeds the radius.
    """
    for lag in range(1, len(terms)):
        if radius < 1.0:
            terms[lag] *= _shrinkage(terms, lag, radius)
        partial = terms[lag]
        for i in range((lag + 1) >> 1):  # the earlier terms change in pairs, from both ends
            near = terms[i]
            far = terms[lag - 1 - i]
            terms[i] = near - partial * far
            terms[lag - 1 - i] = far - partial * near
    power = 1.0
    for lag in range(len(terms)):
        power *= radius
        terms[lag] *= power


@bare
def _shrinkage(terms: Array, lag: int, radius: float) -> float:
    """Give the factor on the next partial autocorrelation that keeps the final sum below `radius`.

    The sum of the coefficients is linear in that value, with this `slope`, and has `room` to rise.
    """
    room = radius
    slope = 0.0
    power = radius
    for i in range(lag):
        room -= terms[i] * power
        slope -= terms[lag - 1 - i] * power
        power *= radius
    slope += power
    if terms[lag] * slope > 0.0 and abs(slope) > room:
        return room / abs(slope)
    return 1.0
