"""A formula as fitted to a sample: all that is needed to apply it to other rows."""

from dataclasses import dataclass

from tvpbayes.data.formula.encode import Encoding
from tvpbayes.data.formula.evaluate import State
from tvpbayes.data.formula.expressions import Expression


@dataclass(frozen=True)
class Recipe:
    response: Expression
    factors: tuple[Expression, ...]
    encoding: Encoding
    state: State

    @property
    def columns(self) -> tuple[str, ...]:
        expressions = (self.response, *self.factors)
        return tuple(dict.fromkeys(name for item in expressions for name in item.columns))

    @property
    def response_column(self) -> str:
        """The column that the model explains. In `I(r - rf) ~ I(m - rf)` it is `r`."""
        given = {read.column for item in self.factors for read in item.reads if read.lag == 0}
        own = [name for name in self.response.columns if name not in given]
        return (own or self.response.columns)[0]
