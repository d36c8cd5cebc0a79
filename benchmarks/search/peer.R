# One chain of shrinkTVP, with stochastic volatility, for each CSV file. See peer.py.
# Arguments: the number of iterations, a seed, and the files. The first column is the response.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(shrinkTVP))
set.seed(as.integer(arguments[2]))

for (file in arguments[-(1:2)]) {
  data <- read.csv(file)
  formula <- reformulate(names(data)[-1], names(data)[1])
  time <- system.time(
    fit <- shrinkTVP(formula, data, niter = as.integer(arguments[1]), sv = TRUE,
                     display_progress = FALSE)
  )
  # A path starts one period before the data, and the sign of theta_sr means nothing.
  paths <- lapply(fit$beta, function(path) path[, -1])
  scalars <- c(abs(unlist(fit$theta_sr)), fit$sv_mu, fit$sv_phi, fit$sv_sigma2)
  seconds <- time[["user.self"]] + time[["sys.self"]]
  numbers <- c(seconds, unlist(paths, use.names = FALSE), fit$sigma2, unname(scalars))
  writeBin(numbers, paste0(file, ".out"))
}
