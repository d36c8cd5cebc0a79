# shrinkTVP's draws for one sample after another. Arguments: a CSV file whose first column is the
# response, a folder, the first sample's rows, whether there is volatility, the sweeps, and the
# share of them to discard. Each sample's file holds doubles, one draw after another.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
volatile <- as.logical(arguments[4])
sweeps <- as.integer(arguments[5])
set.seed(1)
for (count in as.integer(arguments[3]):(nrow(rows) - 1)) {
  fit <- shrinkTVP::shrinkTVP(
    y ~ ., rows[1:count, ], niter = sweeps, nburn = sweeps * as.numeric(arguments[6]), nthin = 2,
    sv = volatile, display_progress = FALSE
  )
  draws <- cbind(fit$beta_mean, fit$theta_sr, fit$sv_mu, fit$sv_phi, fit$sv_sigma2, fit$sigma2)
  writeBin(as.vector(t(draws)), file.path(arguments[2], count))
}
