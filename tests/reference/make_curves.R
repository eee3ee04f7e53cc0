# Writes curves.json: survfit, survdiff, cmprsk::cuminc, crr and finegray on real and on small tied
# tables. Run from this folder: Rscript make_curves.R
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
packaged <- function(name) read.csv(sprintf("../../statsmodels_survflex/datasets/%s.csv", name))
set.seed(1)
made <- function(n, grid, groups) {
  time <- ceiling(rexp(n) * grid)
  data.frame(time, event = sample(0:2, n, TRUE), g = rep_len(1:groups, n), s = sample(2, n, TRUE),
             entry = floor(time * pmax(runif(n, -1, .9), 0)), id = sample(n %/% 2, n, TRUE),
             w = round(runif(n, .5, 3), 2), x = round(rnorm(n), 2))
}
bmt <- packaged("bmt"); pbc <- packaged("pbc")
tables <- list(
  tiny = made(12, 2, 2), tied = made(40, 3, 3), heavy = made(150, 2, 4), fine = made(120, 1e5, 2),
  bmt = with(bmt, data.frame(time = tdfs, event, g = as.integer(factor(disease)), s = fab + 1)),
  pbc = with(pbc, data.frame(time, event = status, g = as.integer(factor(edema)), s = 1 + (age > 50))))

one <- function(d) {
  at <- unname(quantile(d$time, c(.1, .4, .6), type = 1)); at <- pmin(at, min(tapply(d$time, d$g, max)))
  km <- survfit(Surv(time, event > 0) ~ g, d, conf.type = "log-log"); s <- summary(km, times = at)
  aj <- summary(survfit(Surv(time, factor(event, 0:2)) ~ g, d), times = at)
  limits <- function(kind) { s <- summary(update(km, conf.type = kind, data = d), times = at); c(s$lower, s$upper) }
  out <- list(data = d, at = at, km = c(s$n.risk, s$surv, s$std.err, s$lower, s$upper),
    log = limits("log"), plain = limits("plain"), cumhaz = c(s$cumhaz, s$std.chaz),
    quantiles = unlist(lapply(quantile(km, c(.25, .5, .75)), t), use.names = FALSE),
    rmst = c(summary(km, rmean = max(at))$table[, c("rmean", "se(rmean)")]),
    incidence = c(aj$pstate[, 2], aj$std.err[, 2]),
    log_rank = sapply(c(0, 1, .5), function(rho) survdiff(Surv(time, event > 0) ~ g, d, rho = rho)$chisq),
    stratified = sapply(0:1, function(rho) survdiff(Surv(time, event > 0) ~ g + strata(s), d, rho = rho)$chisq),
    gray = sapply(c(0, 1), function(rho) cuminc(d$time, d$event, d$g, rho = rho)$Tests[, "stat"]),
    gray_stratified = cuminc(d$time, d$event, d$g, d$s)$Tests[, "stat"])
  if (nrow(d) < 100 || is.null(d$entry)) return(out)
  d$row <- seq_len(nrow(d)); d$y <- Surv(d$time, factor(d$event, 0:2)); d$late <- Surv(d$entry, d$time, factor(d$event, 0:2))
  late <- summary(survfit(Surv(entry, time, event > 0) ~ g, d), times = at)
  robust <- summary(survfit(Surv(time, event > 0) ~ g, d, weights = w, cluster = id), times = at)
  both <- summary(survfit(late ~ g, d, id = row, weights = w), times = at)
  score <- coxph(Surv(entry, time, event > 0) ~ factor(g) + strata(s), d, weights = w, cluster = id, ties = "breslow")
  long <- finegray(y ~ x + g, d)
  c(out, list(late = c(late$surv, late$std.err), robust = c(robust$surv, robust$std.err),
    late_incidence = c(both$pstate[, 2], both$std.err[, 2]), robust_score = c(score$rscore),
    finegray = unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + g, long, weights = fgwt, ties = "breslow")))))
}
out <- lapply(tables, one); d <- tables$fine; X <- as.matrix(d[c("x", "g")])
crr_values <- function(...) { f <- crr(d$time, d$event, X, gtol = 1e-12, maxiter = 50, ...); list(params = unname(f$coef), se = sqrt(diag(f$var))) }
p <- predict(crr(d$time, d$event, X, gtol = 1e-12, maxiter = 50), c(1, 2))
out$fine$crr <- list(plain = crr_values(), by = crr_values(cengroup = d$s), risk = p[findInterval(out$fine$at, p[, 1]), 2],
  fading = crr_values(cov2 = X[, 1, drop = FALSE], tf = function(t) cbind(log = log(t))))
write_json(out, "curves.json", digits = 12, dataframe = "columns", na = "null")
