# Prints one line for each peer: its name, seconds a call, and its answer.
suppressMessages({
  library(surveillance)
  library(spc)
})
set.seed(1)

timed <- function(name, times, call) {
  seconds <- system.time(for (i in seq_len(times)) answer <- call())[["user.self"]]
  cat("peer", name, seconds / times, answer, "\n")
}

day <- 1:365
week <- c(-0.158, -0.207, 0.040, 0, 0, 0, 0)[(day - 1) %% 7 + 1]
means <- 9.6 * exp(1.227 - 0.173 * cos(2 * pi * day / 365) - 0.045 * sin(2 * pi * day / 365) + week)
size <- 69.99

# The chance of a false alarm within a year, for the likelihood ratio of a 25% rise at limit 4.
timed("glrnb", 1, function() {
  control <- list(range = day, c.ARL = 4, mu0 = means, alpha = 1 / size, theta = log(1.25), ret = "value")
  mean(replicate(400, any(alarms(glrnb(sts(rnbinom(365, mu = means, size = size)), control)) > 0)))
})
timed("LRCUSUM.runlength", 1, function() {
  density <- function(y, mu, log = FALSE, ...) dnbinom(y, mu = mu, size = size, log = log)
  chain <- LRCUSUM.runlength(
    mu = t(means), mu0 = t(means), mu1 = t(1.25 * means), h = 4, dfun = density, n = NULL, g = 15,
    outcomeFun = function(k, n) t(t(0:130))
  )
  tail(chain$cdf, 1)
})

# The limit of a CUSUM on Poisson(4) counts with k = 4.9, for ARL0 400.
timed("findH", 5, function() findH(ARL0 = 400, theta0 = 4, s = 1.06)[["h"]])
timed("pois.cusum.crit", 200, function() pois.cusum.crit(4, km = 49, A = 400, m = 10)[["hm"]] / 10)

# Limits for ARL0 500, on the statistic's own scale.
timed("xcusum.crit", 500, function() xcusum.crit(0.5, 500))
timed("xewma.crit", 200, function() xewma.crit(0.1, 500, sided = "two") * sqrt(0.1 / 1.9))
for (sided in c("two", "upper")) {
  timed(paste0("pois.ewma.crit.", sided), 20, function() {
    4 + pois.ewma.crit(0.1, 500, 4, 4, sided = sided) * sqrt(0.4 / 1.9)
  })
}

# The same for other means, weights and targets: a line has those, the side, seconds and the limit.
for (mean in c(0.5, 2, 4, 20, 100)) for (weight in c(0.05, 0.1, 0.3)) for (arl0 in c(100, 500, 2000)) {
  for (sided in c("two", "upper")) {
    search <- function() pois.ewma.crit(weight, arl0, mean, mean, sided = sided)
    seconds <- system.time(for (i in 1:3) width <- search(), gcFirst = FALSE)[["user.self"]] / 3
    limit <- mean + width * sqrt(mean * weight / (2 - weight))
    cat("ewma", mean, weight, arl0, sided, seconds, format(limit, digits = 15), "\n")
  }
}
