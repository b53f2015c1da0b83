# Time one R solver. Usage: Rscript peers.R SOLVER FOLDER; peers.py writes the folder.
arguments <- commandArgs(trailingOnly = TRUE)
solver <- arguments[1]
at <- function(name) file.path(arguments[2], name)
load_bin <- function(name, what = "double", size = 8) {
  readBin(at(name), what, n = file.size(at(name)) / size, size = size)
}
resident <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("[^0-9]", "", line))
}

package <- if (startsWith(solver, "conquer")) "conquer" else "quantreg"
if (!suppressMessages(require(package, character.only = TRUE))) stop("not installed")
y <- load_bin("y")
if (solver == "sfn") {
  columns <- load_bin("indices", "integer", 4) + 1L
  X <- new("matrix.csr", ra = load_bin("data"), ja = columns,
           ia = load_bin("indptr", "integer", 4) + 1L,
           dimension = c(length(y), max(columns)))
  room <- max(200 * max(columns), min(10 * max(columns)^2, 1e7))  # less, and sfn crashes
} else {
  X <- load_bin("X")
  dim(X) <- c(length(y), length(X) / length(y))
}

invisible(gc())
if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
seconds <- system.time(coef <- switch(solver,
  conquer = conquer(X, y, tau = 0.5)$coeff,
  conquer.reg = conquer.reg(X, y, lambda = load_bin("alpha"), tau = 0.5)$coeff,
  pxy = colMeans(boot.rq(X, y, tau = 0.5, R = 200, bsmethod = "pxy",
                         coef = rq.fit.pfn(X, y, tau = 0.5)$coefficients)$B),
  pfn = rq.fit.pfn(X, y, tau = 0.5)$coefficients,
  sfn = rq.fit.sfn(X, y, tau = 0.5,
                   control = list(tmpmax = room, nnzlmax = room, nsubmax = room))$coef
))[["elapsed"]]
writeBin(c(seconds, resident("VmHWM") - before, as.numeric(coef)), at("result"))
