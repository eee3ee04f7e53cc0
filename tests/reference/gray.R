# Gray's models in R. coxph() supplies the likelihood, score, information and residuals at given
# coefficients; the penalty and the Newton steps are added here. Time-varying effects are fitted
# by splitting follow-up at every event time.
library(survival)
library(splines)

python <- function(x) paste0("[", paste(x, collapse = ", "), "]")

# The integral of the squared derivative of B-splines, by Simpson's rule, which is exact here.
roughness <- function(breaks, degree, order) {
  knots <- c(rep(breaks[1], degree), breaks, rep(max(breaks), degree))
  penalty <- 0
  for (k in seq_along(breaks)[-1]) {
    width <- breaks[k] - breaks[k - 1]
    points <- breaks[k - 1] + width * c(1e-12, 0.5, 1 - 1e-12)
    slopes <- splineDesign(knots, points, degree + 1, derivs = order)
    penalty <- penalty + crossprod(slopes * sqrt(width * c(1, 4, 1) / 6))
  }
  penalty
}

# A term has columns(data, time), a penalty, and the columns that its second test sets to zero.
plain <- function(variable) {
  list(variable = variable, text = variable, columns = function(d, time) cbind(d[[variable]]))
}

smoothness <- function(df, lam) if (is.null(lam)) paste0("df=", df) else paste0("lam=", lam)

# x itself, and the B-splines that vanish at both bounds; a straight line beyond the bounds.
bs_pen <- function(variable, knots, bounds, df = NULL, lam = NULL) {
  all_knots <- c(rep(bounds[1], 4), knots, rep(bounds[2], 4))
  inner <- seq_len(length(knots) + 2) + 1
  basis <- function(x) {
    edge <- pmin(pmax(x, bounds[1]), bounds[2] - 1e-10)
    values <- splineDesign(all_knots, edge) + (x - edge) * splineDesign(all_knots, edge, derivs = 1)
    cbind(x, values[, inner, drop = FALSE])
  }
  penalty <- roughness(c(bounds[1], knots, bounds[2]), 3, 2)[inner, inner]
  list(
    variable = variable, df = df, lam = lam, basis = basis, test = "nonlinear",
    text = sprintf("bs_pen(%s, %s, knots=%s, bounds=%s)", variable, smoothness(df, lam), python(knots), python(bounds)),
    columns = function(d, time) basis(d[[variable]]), penalty = rbind(0, cbind(0, penalty))
  )
}

# A constant, and all but the first of the steps or B-splines.
tvc <- function(variable, knots, bounds, degree, df = NULL, lam = NULL) {
  size <- length(knots) + degree + 1
  all_knots <- c(rep(bounds[1], degree + 1), knots, rep(bounds[2], degree + 1))
  basis <- function(time) {
    time <- pmin(pmax(time, bounds[1]), bounds[2])
    values <- if (degree == 0) diag(size)[findInterval(time, knots) + 1, , drop = FALSE] else splineDesign(all_knots, time, degree + 1)
    cbind(1, values[, -1, drop = FALSE])
  }
  penalty <- if (degree == 0) crossprod(diff(diag(size))) else roughness(unique(all_knots), degree, if (degree == 3) 2 else 1)
  list(
    variable = variable, df = df, lam = lam, basis = basis, test = "nonproportional",
    text = sprintf("tvc(%s, %s, degree=%d, knots=%s, bounds=%s)", variable, smoothness(df, lam), degree, python(knots), python(bounds)),
    columns = function(d, time) d[[variable]] * basis(time), penalty = rbind(0, cbind(0, penalty[-1, -1]))
  )
}

log_time <- function(variable) {
  basis <- function(time) cbind(1, log(time))
  list(
    variable = variable, lam = 0, basis = basis, test = "nonproportional", penalty = matrix(0, 2, 2),
    text = sprintf("tvc(%s, lam=0, degree=1, knots=0, transform=np.log)", variable),
    columns = function(d, time) d[[variable]] * basis(time)
  )
}

design <- function(terms, d, time) unname(do.call(cbind, lapply(terms, function(term) term$columns(d, time))))
varies <- function(terms) any(sapply(terms, function(term) identical(term$test, "nonproportional")))
invert <- function(matrix) solve(cov2cor(matrix)) / sqrt(diag(matrix) %o% diag(matrix))

# The complete rows, with the roles that `options` names under fixed column names.
prepare <- function(d, terms, options) {
  role <- function(name, default) if (is.null(options[[name]])) default else d[[options[[name]]]]
  rows <- data.frame(
    from = role("entry", -1), to = role("time"), failed = role("status"), case = role("weights", 1),
    stratum = role("strata", 1), shift = role("offset", 0), group = role("groups", seq_len(nrow(d))),
    d[sapply(terms, `[[`, "variable")]
  )
  rows <- rows[complete.cases(rows), ]
  if (!varies(terms)) return(rows)
  survSplit(data = rows, cut = unique(rows$to[rows$failed == 1]), start = "from", end = "to", event = "failed", zero = -2)
}

fit_gray <- function(d, terms, options) {
  rows <- prepare(d, terms, options)
  rows$X <- design(terms, rows, rows$to)
  widths <- sapply(terms, function(term) ncol(term$columns(rows[1, ], rows$to[1])))
  columns <- split(seq_len(sum(widths)), rep(seq_along(terms), widths))
  penalty <- function(lam) {
    P <- diag(0, sum(widths))
    for (j in seq_along(terms)) if (widths[j] > 1) P[columns[[j]], columns[[j]]] <- lam[j] * terms[[j]]$penalty
    P
  }
  edf <- function(A, lam) sapply(columns, function(own) sum(diag(invert(A + penalty(lam)) %*% A)[own]))
  lam <- sapply(terms, function(term) if (is.null(term$lam)) 1 else term$lam)
  b <- numeric(sum(widths))
  for (iteration in 1:200) {
    fit <- coxph(Surv(from, to, failed) ~ X + strata(stratum) + offset(shift), rows, weights = case,
                 ties = options$ties, init = b, robust = FALSE, model = TRUE, x = TRUE,
                 control = coxph.control(iter.max = 0, timefix = FALSE))
    A <- apply(coxph.detail(fit)$imat, 1:2, sum)
    scores <- rowsum(residuals(fit, "score") * rows$case, rows$group)
    for (j in which(!sapply(terms, function(term) is.null(term$df)))) {
      miss <- function(log_lam) edf(A, replace(lam, j, exp(log_lam)))[j] - terms[[j]]$df
      lam[j] <- exp(uniroot(miss, c(-5, 26), tol = 1e-12)$root)
    }
    bread <- invert(A + penalty(lam))
    step <- drop(bread %*% (colSums(scores) - penalty(lam) %*% b))
    if (max(abs(step) / sqrt(diag(bread))) < 1e-9) break
    b <- b + step * if (iteration < 4) 0.5 else 1
  }
  stopifnot(iteration < 200)
  robust <- bread %*% crossprod(scores) %*% bread
  clustered <- !is.null(options$groups)
  list(
    b = b, bread = bread, scores = scores, lam = lam, edf = edf(A, lam), columns = columns, fit = fit, rows = rows,
    cov = if (clustered) robust else bread, test_cov = if (clustered) robust else bread %*% A %*% bread
  )
}

gray_test <- function(b, M, V) {
  weights <- Re(eigen(invert(as.matrix(M)) %*% V)$values)
  weights <- weights[weights > 1e-12]
  statistic <- drop(b %*% invert(as.matrix(M)) %*% b)
  pvalue <- if (length(weights) == 1) pchisq(statistic / weights, 1, lower.tail = FALSE) else
    suppressWarnings(mgcv::psum.chisq(statistic, weights, tol = 1e-9, nlim = 1e8))
  list(statistic = statistic, df = sum(weights), pvalue = pvalue)
}

# The hazard increments at the new row's covariates, summed with their variance and gradient.
survival_curve <- function(result, terms, options, new, times) {
  rows <- result$rows
  sapply(times, function(until) {
    hazard <- variance <- gradient <- 0
    for (time in unique(rows$to[rows$failed == 1 & rows$to <= until])) {
      relative <- sweep(rows$X, 2, design(terms, new, time))
      fails <- rows$to == time & rows$failed == 1
      for (tied in (seq_len(sum(fails)) - 1) / sum(fails) * (options$ties == "efron")) {
        risk <- drop(exp(relative %*% result$b)) * ((rows$from < time & time <= rows$to) - tied * fails)
        hazard <- hazard + 1 / sum(risk)
        variance <- variance + 1 / sum(risk)^2
        gradient <- gradient + colSums(relative * risk) / sum(risk)^2
      }
    }
    se <- sqrt(variance + drop(gradient %*% result$cov %*% gradient))
    c(exp(-hazard), exp(-hazard) * se, exp(-hazard * exp(c(1, -1) * qnorm(0.975) * se / hazard)))
  })
}
