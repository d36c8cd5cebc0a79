"""The sweep's own filter, by itself."""

import numpy as np

from tvpbayes.kernels.compiling import kernel
from tvpbayes.kernels.references import by_reference
from tvpbayes.kernels.series_sweep.filtering import forward
from tvpbayes.kernels.series_sweep.system import share_scales
from tvpbayes.series.sweep import records
from tvpbayes.series.sweep.chains import SeriesChains


@kernel
def _filter(problem, chain, system):
    own = by_reference(problem), by_reference(chain), by_reference(system)
    share_scales(*own)
    forward(*own)


def sweep_log_likelihoods(posterior, lanes):
    """The log-likelihood, up to a constant, of eight draws that share their rows' scales."""
    likelihood, space = posterior.likelihood, posterior.space
    walker = SeriesChains(likelihood, space).new_chain(0, np.random.default_rng(0), print)
    problem, chain = walker.problem, walker.state
    for lane, draw in enumerate(lanes):
        own = records.to_record(likelihood, space, draw, problem, likelihood.design.time)
        chain.point[lane], chain.choice[lane] = own.point[0], own.choice[0]
        chain.dates[lane] = own.dates[0]
    walker.take_scales(own, 0)
    _filter(problem, chain, walker.system)
    return chain.log_likelihood
