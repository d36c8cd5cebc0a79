"""Which of nutpie's options `fit` can use. With the others, nutpie may panic, hang or abort."""

import contextlib
import inspect
import math
from numbers import Integral, Real
from typing import Any

import nutpie

from tvpbayes.data.names import did_you_mean

_INSTEAD = {
    "seed": "use random_seed",
    "progress_bar": "use progressbar",
    "num_draws": "use draws",
    "num_chains": "use chains",
    # With these, nutpie would return something other than finished draws in memory.
    **dict.fromkeys(["blocking", "return_raw_trace", "zarr_store"], "sample to_pymc() to use it"),
}
_UNSUPPORTED = {"sampler": "mclmc", "adaptation": "flow", "transform_adapt": True}
# Whole numbers may equal their limits, and the others lie strictly between them.
_WHOLE = {
    "tune": (1, 10_000_000),
    "num_tune": (1, 10_000_000),
    "cores": (1, math.inf),
    "maxdepth": (1, math.inf),
    "mindepth": (0, math.inf),
}
_POSITIVE = {
    "target_accept": 1,
    "initial_step": math.inf,
    "max_energy_error": math.inf,
    "max_step_size": math.inf,
    "step_size_adam_learning_rate": math.inf,
    "target_integration_time": math.inf,
}
_MAY_BE_NONE = ("tune", "cores", "target_integration_time")


class OptionError(ValueError, TypeError):
    """An option that the sampler cannot use, for its name, its type or its value."""


def check_options(options: dict[str, Any]) -> None:
    """Raise an error that names the first option that is unusable."""
    for name, value in options.items():
        if name in _INSTEAD:
            raise OptionError(f"fit() takes no argument {name!r}; {_INSTEAD[name]}")
        if name in _UNSUPPORTED and isinstance(value, str | int) and value == _UNSUPPORTED[name]:
            raise OptionError(f"fit() cannot use {name}={value!r}; sample to_pymc() to use it")
        if value is not None or name not in _MAY_BE_NONE:
            _check_range(name, value)
    # nutpie's own arguments come first, since they decide which further settings there are.
    own = inspect.signature(nutpie.sample).parameters
    accepted: dict[str, Any] = {}
    for name in sorted(options, key=lambda name: name not in own):
        accepted[name] = options[name]
        try:
            with contextlib.suppress(_Accepted):
                nutpie.sample(_NoModel(), **accepted)
        except AttributeError:
            known = {*own, *_WHOLE, *_POSITIVE, "progressbar", "random_seed"} - {name, *_INSTEAD}
            hint = did_you_mean(name, sorted(known), 0.7)
            raise OptionError(
                f"fit() takes no argument {name!r}, and nor does nutpie {nutpie.__version__}. "
                f"{hint}".strip()
            ) from None
        except (OverflowError, RuntimeError, TypeError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise OptionError(f"nutpie cannot use {name}={options[name]!r}: {reason}") from None


def _check_range(name: str, value: Any) -> None:
    if name in _WHOLE:
        least, most = _WHOLE[name]
        valid = isinstance(value, Integral) and least <= int(value) <= most
        rule = f"a whole number from {least} " + (f"to {most:,}" if most < math.inf else "up")
    elif name in _POSITIVE:
        most = _POSITIVE[name]
        valid = isinstance(value, Real) and (0 < float(value) < most or value == most == math.inf)
        rule = "a number above 0" + (f" and below {most}" if most < math.inf else "")
    else:
        return
    if not valid:
        raise OptionError(f"{name} must be {rule}, not {value!r}")


class _Accepted(Exception):
    pass


class _NoModel:
    """nutpie reads its settings before it looks at the model, and its releases differ in them."""

    def __getattr__(self, name: str) -> Any:
        raise _Accepted
