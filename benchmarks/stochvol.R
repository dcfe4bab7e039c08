# Times a posterior: Rscript stochvol.R FILE FULL DRAWS, where FULL is 1 for t errors and leverage. It
# prints nothing if stochvol is absent, and otherwise its version, the seconds without the burn-in's
# share, the least effective sample size, and the means.
given <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(stochvol)))) quit()
is_full <- given[2] == "1"
draws <- as.integer(given[3])
burn_in <- 2000
priors <- specify_priors(
  mu = sv_normal(0, 3), phi = sv_beta(5, 1.5), sigma2 = sv_gamma(0.5, 0.5),
  nu = if (is_full) sv_exponential(0.1) else sv_infinity(),
  rho = if (is_full) sv_beta(1, 1) else sv_constant(0)
)
set.seed(0)
seconds <- system.time(run <- suppressMessages(svsample(
  scan(given[1], quiet = TRUE),
  draws = draws, burnin = burn_in, priorspec = priors, keeptime = "last", quiet = TRUE
)))[["elapsed"]]
chain <- as.matrix(para(run))[, c("mu", "phi", "sigma", if (is_full) c("rho", "nu"))]
figures <- c(seconds * draws / (draws + burn_in), min(coda::effectiveSize(chain)), colMeans(chain))
cat(as.character(packageVersion("stochvol")), format(figures, digits = 8), "\n")
