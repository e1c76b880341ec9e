# susieR on the columns X.bin and each outcome in Y.bin. A line for each: the seconds, then the sets.
shape <- as.integer(commandArgs(trailingOnly = TRUE))
X <- matrix(readBin("X.bin", "double", shape[1] * shape[2]), shape[1])
Y <- matrix(readBin("Y.bin", "double", shape[1] * shape[3]), shape[1])
invisible(susieR::susie(X[1:50, 1:20] + rnorm(1000), Y[1:50, 1], L = 2))
for (k in seq_len(shape[3])) {
  seconds <- system.time(fit <- susieR::susie(X, Y[, k], L = shape[4]))[3]
  cat(seconds, sapply(fit$sets$cs, paste, collapse = ","), "\n")
}
