"""The classes of outlier, which the model and the sweep share. There is one for each lane."""

import numpy as np

from tvpbayes.kernels.lanes import LANES

# The variance in each class, over sigma^2. Class 0 has no outlier, and the others have sds of 5,
# 20, 80 and so on. Their sizes are not estimated, since a series has too few outliers for that.
VARIANCES = np.r_[0.0, (5 * 4.0 ** np.arange(LANES - 1)) ** 2]
# Each class's share of the outliers.
SHARES = np.r_[0.0, 0.5 ** np.arange(1, LANES)] / (1 - 0.5 ** (LANES - 1))
