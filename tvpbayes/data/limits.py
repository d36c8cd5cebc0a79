"""Sizes past which input is refused, before memory is set aside for it."""

from tvpbayes.data.refusal import Refusal

MAX_ROWS = 5_000_000
MAX_PERIODS = 5_000_000
MAX_STEPS = 10_000
MAX_FED_BACK_STEPS = 1_000
MAX_UNITS = 100_000
MAX_COEFFICIENTS = 60
# Beside those, the coefficients that a selection may leave out.
MAX_CANDIDATES = 200
MAX_CELLS = 50_000_000
MAX_FORMULA_LENGTH = 10_000
MAX_FILE_BYTES = 1_000_000_000
MAX_COLUMNS = 20_000


def check_limit(count: int, limit: int, what: str, advice: str = "") -> None:
    """Raise `Refusal` if there are more than `limit` of `what`."""
    if count > limit:
        raise Refusal(f"Too many {what}: {count:,}, and the limit is {limit:,}. {advice}".strip())


def check_cells(units: int, periods: int, coefficients: int) -> None:
    """Refuse a regressor array that would not fit in memory."""
    check_limit(
        units * periods * coefficients,
        MAX_CELLS,
        f"cells ({units:,} units x {periods:,} periods x {coefficients} coefficients)",
    )
