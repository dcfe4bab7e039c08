# Times a logistic mixed model: Rscript mixed.R PACKAGE FILE FORMULA. It prints nothing if the package
# is absent, and otherwise its version, the seconds, the log-likelihood and the estimates.
given <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(given[1], character.only = TRUE)))) quit()
data <- read.csv(given[2])
is_lme4 <- given[1] == "lme4"
fitter <- if (is_lme4) glmer else glmmTMB
seconds <- system.time(fit <- fitter(as.formula(given[3]), data, family = binomial))[["elapsed"]]
means <- if (is_lme4) fixef(fit) else fixef(fit)$cond
spread <- (if (is_lme4) VarCorr(fit) else VarCorr(fit)$cond)[[1]]
figures <- c(seconds, logLik(fit), means, attr(spread, "stddev"), attr(spread, "correlation")[2])
cat(as.character(packageVersion(given[1])), format(figures, digits = 10), "\n")
