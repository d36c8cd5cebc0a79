import numpy as np
import pytest

from benchmarks.calibration import counts, ranks, search, selection
from benchmarks.calibration import series as calibration

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", calibration.CASES)
def test_ranks_are_uniform_and_forecasts_cover(name):
    found, covered = calibration.calibrate(name)
    ranks.report({name: (found, covered)})
    assert found.apply(ranks.uniformity).min() > 0.01 / found.shape[1]
    assert np.all(abs(covered.mean() - 0.9) < 3 * np.sqrt(0.09 / len(covered)))


def test_structure_probabilities_are_calibrated():
    table = calibration.structure_probabilities()
    assert len(table) == 5
    assert np.all(abs(table["true"] - table["claimed"]) < 3 * table["error"])


STUDIES = {
    **{name: (search, name) for name in search.PRIORS},
    **{name: (counts, name) for name in counts.FAMILIES},
    **{f"selection-{name}": (selection, name) for name in selection.FAMILIES},
}


@pytest.mark.parametrize(("study", "name"), STUDIES.values(), ids=STUDIES)
def test_search_is_calibrated(study, name):
    found, covered, claims = study.calibrate(name)
    ranks.report({name: (found, covered)})
    assert found.apply(ranks.uniformity).min() > 0.01 / found.shape[1]
    assert np.all(abs(covered.mean() - 0.9) < 3 * np.sqrt(0.09 / len(covered)))
    table = ranks.binned(claims, [0.2, 0.4, 0.6, 0.8])
    ranks.report_claims(table)
    assert np.all(abs(table["true"] - table["claimed"]) < 3 * table["error"])
