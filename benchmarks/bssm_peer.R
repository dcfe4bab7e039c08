# Times bssm's psi-APF on a volatility model. Each line of standard input asks for some runs:
#   FILE c phi sigma runs first_seed
# and is answered by a line of log-likelihoods and a line of seconds.
suppressPackageStartupMessages(library(bssm))
say <- function(values) { cat(format(values, digits = 15), "\n"); flush(stdout()) }

say(as.character(packageVersion("bssm")))
data("exchange", package = "bssm")
say(as.numeric(exchange))
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, "\t")[[1]]
  given <- as.numeric(words[-1])
  model <- svm(
    scan(words[1], quiet = TRUE),
    mu = normal(given[1], 0, 10),
    rho = uniform(given[2], -0.9999, 0.9999),
    sd_ar = halfnormal(given[3], 5)
  )
  runs <- sapply(given[5] + seq_len(given[4]), function(seed) {
    start <- Sys.time()
    value <- logLik(model, particles = 100, method = "psi", seed = seed)
    c(value, as.numeric(Sys.time() - start, units = "secs"))
  })
  say(runs[1, ])
  say(runs[2, ])
}
