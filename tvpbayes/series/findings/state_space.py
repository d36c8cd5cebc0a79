"""The findings that any series on the Kalman filter can give."""

import pandas as pd

from tvpbayes.results.findings import Findings
from tvpbayes.series.findings import checks
from tvpbayes.series.findings.paths import Paths


class SeriesFindings(Findings):
    def checks(self) -> pd.DataFrame:
        paths = Paths.of(self.ensemble).centred
        rows = []
        for check in checks.evidence(self.ensemble):
            shift = checks.shift(self.ensemble, check, paths)
            formula = f"{self.design.formula} + {check.term}"
            rows.append((check.term, check.probability, shift, formula))
        table = pd.DataFrame(rows, columns=["term", "probability", "shift", "formula"])
        return table.set_index("term")
