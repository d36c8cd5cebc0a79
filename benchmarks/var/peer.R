# One chain of bvarsv with two lags and its default priors. See speed.py.
# Arguments: a CSV file, the iterations after a tenth as many of burn-in, and the dates' rows from
# the end, counted from 0.
arguments <- commandArgs(trailingOnly = TRUE)
library(bvarsv)
set.seed(1)
y <- as.matrix(read.csv(arguments[1]))
count <- as.integer(arguments[2])
time <- system.time(capture.output(
  fit <- bvar.sv.tvp(y, p = 2, nf = 1, nrep = count, nburn = count / 10)
))
n <- ncol(y)
dates <- dim(fit$Beta.draws)[2] - as.integer(arguments[-(1:2)])
columns <- as.vector(outer(1:n, (dates - 1) * n, "+"))
seconds <- time[["user.self"]] + time[["sys.self"]]
numbers <- c(seconds, fit$Beta.draws[-(1:n), dates, ], fit$H.draws[, columns, ])
writeBin(numbers, paste0(arguments[1], ".out"))
