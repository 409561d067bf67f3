# The studies of benchmarks/models.py as plain R loops: Rscript loops.R MODEL REPLICATES
# It prints the seconds that the loop took, without starting R or loading packages.
library(survival)

arguments <- commandArgs(trailingOnly = TRUE)
replicates <- as.integer(arguments[2])
n <- 500

trial <- function(effect, outcome) {
  z <- rep(0:1, n / 2)
  x <- rnorm(n)
  data.frame(z = z, x = x, outcome(effect * z + 0.5 * x))
}

censored <- function(predictor) {
  time <- rexp(n, 0.1 * exp(predictor))
  list(time = pmin(time, 5), event = as.integer(time <= 5))
}

wald <- function(fit) c(coef(fit)[["z"]], sqrt(vcov(fit)["z", "z"]))

one_replicate <- switch(arguments[1],
  linear = function() {
    wald(lm(y ~ z + x, trial(0.5, function(predictor) list(y = predictor + rnorm(n)))))
  },
  logistic = function() {
    binary <- function(predictor) list(y = rbinom(n, 1, plogis(qlogis(0.3) + predictor)))
    wald(glm(y ~ z + x, binomial, trial(0.5, binary)))
  },
  cox = function() wald(coxph(Surv(time, event) ~ z + x, trial(-0.5, censored))),
  weibull = function() {
    # For simplicity, this leaves out the step from survreg's scale to a log hazard ratio.
    wald(survreg(Surv(time, event) ~ z + x, trial(-0.5, censored)))
  }
)

set.seed(1)
for (i in 1:20) one_replicate() # so that R has compiled the functions
results <- matrix(NA_real_, replicates, 2)
seconds <- system.time(for (i in seq_len(replicates)) results[i, ] <- one_replicate())
cat(seconds[["elapsed"]])
