# Fits each numbered data set by lme4: Rscript coverage.R FILE FORMULA
# It prints nothing if lme4 is absent. Otherwise it prints its version and, for each data set, the
# slope of x, its standard error, and the standard deviations of the factors a and b.
given <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(lme4)))) quit()
data <- read.csv(given[1])
figures <- sapply(split(data, data$number), function(part) {
  fit <- suppressWarnings(suppressMessages(glmer(as.formula(given[2]), part, binomial)))
  c(coef(summary(fit))["x", 1:2], sqrt(unlist(VarCorr(fit))[c("a", "b")]))
})
cat(as.character(packageVersion("lme4")), figures, "\n")
