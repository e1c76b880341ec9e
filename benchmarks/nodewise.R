# The nodewise step as SILM and hdi organise it: glmnet's path with 10-fold cross-validation at
# every node, one penalty by the pooled error, and then each node's residual at that penalty.
# Usage: Rscript nodewise.R design.csv. Prints the seconds that it took.
suppressMessages(library(glmnet))
x <- scale(as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE)))
nodes <- seq_len(ncol(x))
invisible(glmnet(x[, -1], x[, 1]))  # warm-up

started <- proc.time()[["elapsed"]]
met <- unlist(lapply(nodes, function(j) glmnet(x[, -j], x[, j])$lambda))
grid <- sort(unname(quantile(met, seq(0, 1, length.out = 100))), decreasing = TRUE)
fold <- rep_len(1:10, nrow(x))
error <- numeric(length(grid))
for (j in nodes) {
  for (k in 1:10) {
    held <- fold == k
    path <- glmnet(x[!held, -j], x[!held, j], lambda = grid)
    error <- error + colSums((x[held, j] - predict(path, x[held, -j], s = grid))^2)
  }
}
best <- grid[which.min(error)]
z <- sapply(nodes, function(j) x[, j] - predict(glmnet(x[, -j], x[, j]), x[, -j], s = best))
cat(proc.time()[["elapsed"]] - started, "\n")
