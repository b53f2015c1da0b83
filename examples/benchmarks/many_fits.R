# Time a loop of median regressions. Usage: Rscript many_fits.R FOLDER; many_fits.py writes it.
suppressMessages(library(quantreg))
load_bin <- function(name) {
  path <- file.path(commandArgs(trailingOnly = TRUE)[1], name)
  readBin(path, "double", n = file.size(path) / 8)
}
y <- load_bin("y")
X <- matrix(load_bin("X"), length(y))
starts <- load_bin("starts")
rows <- seq_len(load_bin("length"))
options(warn = -1)
loop <- function() for (start in starts) rq.fit.br(X[start + rows, ], y[start + rows])
cat(median(replicate(3, system.time(loop())[["elapsed"]])))
