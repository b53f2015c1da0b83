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
tau <- load_bin("settings")[1]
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

solve <- function() switch(solver,
  conquer = conquer(X, y, tau = tau)$coeff,
  conquer.reg = conquer.reg(X, y, lambda = load_bin("settings")[2], tau = tau)$coeff,
  pxy = colMeans(boot.rq(X, y, tau = tau, R = 200, bsmethod = "pxy",
                         coef = rq.fit.pfn(X, y, tau = tau)$coefficients)$B),
  br = rq.fit.br(X, y, tau = tau)$coefficients,
  fnb = rq.fit.fnb(X, y, tau = tau)$coefficients,
  fnc = c(0, rq.fit.fnc(X, y, rbind(diag(ncol(X)), 1, -1), c(rep(0, ncol(X)), 1, -1),
                        tau = tau)$coefficients),
  pfn = rq.fit.pfn(X, y, tau = tau)$coefficients,
  sfn = rq.fit.sfn(X, y, tau = tau,
                   control = list(tmpmax = room, nnzlmax = room, nsubmax = room))$coef
)

invisible(gc())
if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
times <- c()
while (sum(times) < 0.3 && length(times) < 21) {  # as `typical` does in timing.py
  began <- Sys.time()
  coef <- suppressWarnings(solve())
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
seconds <- sort(times)[(length(times) + 1) %/% 2]
writeBin(c(seconds, resident("VmHWM") - before, as.numeric(coef)), at("result"))
