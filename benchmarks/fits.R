# Times a peer's default fit, model building included:
#   Rscript fits.R PACKAGE FILE REPEATS BUDGET MODEL [ARGUMENT ...]
# It prints nothing if the package is absent, and otherwise its version, the median seconds, its
# log-likelihood and its estimates, in the order and on the scale of isjax.
given <- commandArgs(trailingOnly = TRUE)
package <- given[1]
if (!suppressWarnings(suppressMessages(require(package, character.only = TRUE)))) quit()
data <- read.csv(given[2])
budget <- as.numeric(given[4])

# Each has a function that fits, and one that takes the figures from its result.
models <- list(
  volatility = function(kind) list(
    # With leverage it ignores the last return, so one is added to be ignored.
    fit = function() {
      estimate_parameters(c(data$return, if (kind == "leverage") 0), kind, silent = TRUE)
    },
    figures = function(fit) with(as.list(fit$rep$value), c(
      -fit$fit$objective, 2 * log(sigma_y), phi, sigma_h, if (kind == "leverage") rho
    ))
  ),
  # As an exposure, the law's effect is a parameter, as it is in isjax.
  vans = function() list(
    fit = function() {
      model <- SSModel(
        killed ~ SSMtrend(1, Q = NA) + SSMseasonal(12, sea.type = "dummy"),
        data = data, distribution = "poisson"
      )
      update <- function(values, model) {
        model$u[] <- exp(values[1] * data$law)
        model$Q[1, 1, 1] <- exp(values[2])
        model
      }
      fitSSM(model, c(0, log(0.01)), update, method = "BFGS")
    },
    figures = function(fit) with(fit$optim.out, c(-value, par[1], exp(par[2] / 2)))
  ),
  # The usual form in KFAS integrates the effect out, so its likelihood is another one.
  vans_with_state = function() list(
    fit = function() {
      model <- SSModel(
        killed ~ law + SSMtrend(1, Q = NA) + SSMseasonal(12, sea.type = "dummy"),
        data = data, distribution = "poisson"
      )
      fitSSM(model, log(0.01), method = "BFGS")
    },
    figures = function(fit) c(NaN, coef(fit$model, last = TRUE)[1], exp(fit$optim.out$par / 2))
  ),
  nile = function() list(
    fit = function() {
      model <- SSModel(flow ~ SSMtrend(1, Q = NA), data = data, H = NA)
      fitSSM(model, rep(log(var(data$flow)), 2), method = "BFGS")
    },
    figures = function(fit) with(fit$optim.out, c(-value, exp(par / 2)))
  ),
  factors = function(formula, family) list(
    fit = function() {
      if (package == "lme4" && family == "gaussian") return(lmer(formula, data, REML = FALSE))
      (if (package == "lme4") glmer else glmmTMB)(as.formula(formula), data, family = family)
    },
    figures = logLik
  ),
  mixed = function(formula, family) list(
    fit = function() {
      (if (package == "lme4") glmer else glmmTMB)(as.formula(formula), data, family = family)
    },
    figures = function(fit) {
      part <- if (package == "lme4") identity else function(parts) parts$cond
      spreads <- part(VarCorr(fit))
      sds <- unlist(lapply(spreads, attr, "stddev"))
      c(logLik(fit), part(fixef(fit)), sds, attr(spreads[[1]], "correlation")[-1, 1])
    }
  )
)

model <- do.call(models[[given[5]]], as.list(given[-(1:5)]))
times <- c()
# The first fit warms up, and counts only if it is so slow that loading code is nothing beside it.
while (length(times) <= as.numeric(given[3]) && sum(times[-1]) < budget && all(times < 30)) {
  start <- Sys.time()
  fit <- model$fit()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
seconds <- median(if (length(times) > 1) times[-1] else times)
cat(as.character(packageVersion(package)), format(c(seconds, model$figures(fit)), digits = 15), "\n")
