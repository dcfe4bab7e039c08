# Times the likelihoods of bssm or KFAS: Rscript peer.R PACKAGE. It prints nothing if the package is
# absent, and otherwise its version and a data set. Each line of standard input asks for some runs:
#   likelihood FILE runs first_seed name value name value ...
# and is answered by a line of log-likelihoods and a line of seconds.
package <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(package, character.only = TRUE)))) quit()
say <- function(values) { cat(format(values, digits = 15), "\n"); flush(stdout()) }

psi_filter <- function(model) {
  force(model)
  function(seed) logLik(model, particles = 100, method = "psi", seed = seed)
}

# Each builds its model, and returns the log-likelihood as a function of the seed.
likelihoods <- list(
  volatility = function(data, c, phi, sigma) psi_filter(svm(
    data[[1]],
    mu = normal(c, 0, 10), rho = uniform(phi, -0.9999, 0.9999), sd_ar = halfnormal(sigma, 5)
  )),
  poisson_ar1 = function(data, intercept, phi, sigma) psi_filter(ar1_ng(
    data[[1]], distribution = "poisson",
    mu = normal(intercept, 0, 10), rho = uniform(phi, -0.9999, 0.9999), sigma = halfnormal(sigma, 5)
  )),
  van_drivers = function(data, law, sigma, antithetics) {
    killed <- data[[1]]
    # As an exposure, the law's effect is a parameter and not a diffuse state.
    model <- SSModel(
      killed ~ SSMtrend(1, Q = sigma^2) + SSMseasonal(12, sea.type = "dummy"),
      u = exp(law * data[[2]]), distribution = "poisson"
    )
    function(seed) {
      logLik(model, nsim = 128, antithetics = antithetics == 1, seed = seed, check.model = FALSE)
    }
  }
)

say(as.character(packageVersion(package)))
say(as.numeric(switch(package,
  bssm = get(data("exchange", package = "bssm")),
  KFAS = Seatbelts[, c("VanKilled", "law")]
)))
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, "\t")[[1]]
  pairs <- matrix(words[-(1:4)], nrow = 2)
  given <- setNames(as.list(as.numeric(pairs[2, ])), pairs[1, ])
  likelihood <- do.call(likelihoods[[words[1]]], c(list(data = read.table(words[2])), given))
  runs <- sapply(as.numeric(words[4]) + seq_len(as.numeric(words[3])), function(seed) {
    start <- Sys.time()
    value <- likelihood(seed)
    c(value, as.numeric(Sys.time() - start, units = "secs"))
  })
  say(runs[1, ])
  say(runs[2, ])
}
