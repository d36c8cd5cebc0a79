"""The covariance of one series, as state-space matrices."""
