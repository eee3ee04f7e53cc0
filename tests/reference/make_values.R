# Writes values.json. Run from this folder: Rscript make_values.R
# Needs the packages survival, mgcv and jsonlite.
source("gray.R")

load_table <- function(name) {
  d <- read.csv(file.path("../../statsmodels_survflex/datasets", paste0(name, ".csv")), na.strings = "")
  # Made-up weights and offsets; the tests add the same.
  transform(d, w = 1 + seq_len(nrow(d)) %% 3, off = (seq_len(nrow(d)) %% 5) / 10)
}
settings <- function(...) modifyList(list(time = "time", status = "status", ties = "breslow"), list(...))

describe <- function(name, table, terms, options) {
  response <- paste(c(options$entry, options$time, options$status), collapse = ", ")
  formula <- sprintf("Surv(%s) ~ %s", response, paste(sapply(terms, `[[`, "text"), collapse = " + "))
  list(name = name, table = table, formula = formula, options = options[!names(options) %in% c("entry", "time", "status")])
}

term_values <- function(term, j, result, d) {
  own <- result$columns[[j]]
  if (is.null(term$test)) return(list(variable = term$variable, coef = result$b[own], se = sqrt(result$cov[own, own])))
  smooth <- term$test == "nonlinear"
  ref <- if (smooth) median(d[[term$variable]], na.rm = TRUE)
  along <- if (smooth) d[[term$variable]] else unique(result$rows$to[result$rows$failed == 1])
  at <- if (smooth) signif(quantile(along, c(.05, .3, .7, .95), na.rm = TRUE), 3) else signif(quantile(along, c(.1, .4, .7, .95)), 3) + .25
  contrast <- if (smooth) sweep(term$basis(at), 2, term$basis(ref)) else term$basis(at)
  tests <- lapply(list(own, own[-1]), function(k) gray_test(result$b[k], result$bread[k, k], result$test_cov[k, k]))
  list(
    variable = term$variable, edf = result$edf[[j]], lam = result$lam[j], at = at, ref = ref,
    effect = drop(contrast %*% result$b[own]), se = sqrt(rowSums((contrast %*% result$cov[own, own]) * contrast)),
    tests = setNames(tests, c("overall", term$test))
  )
}

gray_case <- function(name, table, terms, options, new = NULL, times = NULL) {
  d <- load_table(table)
  result <- fit_gray(d, terms, options)
  c(describe(name, table, terms, options), list(
    llf = result$fit$loglik[2], terms = Map(term_values, terms, seq_along(terms), list(result), list(d)),
    martingale = if (!varies(terms)) residuals(result$fit)[1:5], new = new, times = times,
    survival = if (!is.null(new)) t(survival_curve(result, terms, options, new, times))
  ))
}

# Residuals and checks straight from survival.
plain_case <- function(name, table, variables, options) {
  terms <- lapply(variables, plain)
  rows <- prepare(load_table(table), terms, options)
  formula <- reformulate(c(variables, "strata(stratum)"), quote(Surv(from, to, failed)))
  fit <- coxph(formula, rows, weights = case, ties = options$ties, control = coxph.control(eps = 1e-11), model = TRUE)
  kinds <- c(martingale = "martingale", deviance = "deviance", score = "score", dfbeta = "dfbeta")
  transforms <- c(km = "km", identity = "identity", log = "log", rank = "rank")
  c(describe(name, table, terms, options), list(
    first_residuals = lapply(kinds, function(kind) as.matrix(residuals(fit, kind))[1:4, ]),
    squares = lapply(c(schoenfeld = "schoenfeld", scaled_schoenfeld = "scaledsch"), function(kind) colSums(residuals(fit, kind)^2)),
    ph_test = lapply(transforms, function(transform) unname(cox.zph(fit, transform)$table)),
    concordance = with(concordance(fit), c(concordance, sqrt(var)))
  ))
}

wlw_case <- function(name, table, terms, options) {
  d <- load_table(table)
  fits <- lapply(split(d, d[[options$outcome]]), fit_gray, terms, options)
  ids <- as.character(unique(d[[options$groups]]))
  pulls <- lapply(fits, function(result) {
    scores <- matrix(0, length(ids), length(result$b))
    scores[match(rownames(result$scores), ids), ] <- result$scores
    scores %*% result$bread
  })
  V <- crossprod(do.call(cbind, pulls))
  M <- as.matrix(Matrix::bdiag(lapply(fits, `[[`, "bread")))
  b <- unlist(lapply(fits, `[[`, "b"), use.names = FALSE)
  across <- function(own) c(outer(own, length(fits[[1]]$b) * (seq_along(fits) - 1), "+"))
  values <- Map(function(term, own) {
    k <- across(own)
    if (!is.null(term$test)) {
      statistics <- lapply(list(k, across(own[-1])), function(k) drop(b[k] %*% invert(M[k, k]) %*% b[k]))
      return(list(variable = term$variable, statistics = setNames(statistics, c("overall", term$test))))
    }
    weights <- solve(V[k, k], rep(1, length(k)))
    differences <- diff(diag(length(k)))
    list(
      variable = term$variable, coef = b[k], se = sqrt(diag(V)[k]), wald = drop(b[k] %*% solve(V[k, k], b[k])),
      common = c(sum(weights * b[k]) / sum(weights), 1 / sqrt(sum(weights))),
      equality = drop(diff(b[k]) %*% solve(differences %*% V[k, k] %*% t(differences), diff(b[k])))
    )
  }, terms, fits[[1]]$columns)
  c(describe(name, table, terms, options), list(terms = unname(values)))
}

# One survfit() for each row left out.
jackknife_values <- function(times = c(50, 105, 530), tau = 1500) {
  d <- load_table("bmt")
  estimates <- function(rows) {
    curves <- survfit(Surv(tdfs, factor(event, 0:2)) ~ 1, rows)
    states <- summary(curves, times = c(times, tau))$pstate
    areas <- summary(curves, rmean = tau)$table[, "rmean"]
    alive <- states[length(times) + 1, 1]
    c(states[seq_along(times), c(1, 3)], areas[c(1, 3)], (areas[1] - tau * alive) / (1 - alive))
  }
  rows <- c(1:4, 35, 108, 31, 39, 93)
  pseudo <- unname(t(sapply(rows, function(i) nrow(d) * estimates(d) - (nrow(d) - 1) * estimates(d[-i, ]))))
  list(
    rows = rows - 1, times = times, tau = tau, survival = pseudo[, 1:3], cuminc = pseudo[, 4:6],
    rmst = pseudo[, 7], time_lost = pseudo[, 8], conditional_mean = pseudo[, 9]
  )
}

bili <- c(.6, 1, 1.4, 2.1, 3, 3.5, 5, 6.6, 11, 16)
age <- c(38, 43, 47, 50, 53, 55, 58, 62, 66, 70)
days <- c(10.5, 19.5, 27.5, 43.5, 54.5, 87.5, 111.5, 143.5, 228.5, 357.5)
heart <- function(...) settings(entry = "start", time = "stop", status = "event", ...)
cgd <- settings(entry = "tstart", time = "tstop", groups = "id")
karnofsky <- function(name, term, ties) {
  gray_case(name, "veteran", list(term, plain("trt")), settings(ties = ties), list(karno = 60, trt = 1), c(30, 100, 300))
}

values <- list(
  gray = list(
    gray_case("plain, a missing value", "lung", list(plain("age"), plain("ph_ecog")), settings(), list(age = 60, ph_ecog = 1), c(100, 365, 730)),
    gray_case("plain, Efron, (start, stop], robust", "heart", list(plain("age"), plain("transplant")), heart(ties = "efron", groups = "id")),
    gray_case("two smooths by df", "pbc", list(bs_pen("bili", bili, c(.3, 28), 4), bs_pen("age", age, c(26, 79), 4), plain("edema")),
              settings(status = "death"), list(bili = 2, age = 50, edema = 0), c(365, 1825, 3650)),
    gray_case("fixed lambda, beyond the bounds", "pbc", list(bs_pen("age", age, c(26, 79), lam = 5000), plain("albumin")),
              settings(status = "death", ties = "efron"), list(age = 85, albumin = 3.5), c(365, 1825)),
    gray_case("strata, weights, offset, Efron", "lung", list(bs_pen("age", c(52, 58, 63, 68, 73), c(39, 82), lam = 2000), plain("ph_ecog")),
              settings(strata = "sex", weights = "w", offset = "off", ties = "efron")),
    gray_case("recurrent events, smooth", "cgd", list(bs_pen("age", c(3, 6, 9, 13, 19, 26), c(1, 44), 3), plain("treat")), cgd),
    karnofsky("degree 0", tvc("karno", days, c(1, 999), 0, 4), "breslow"),
    karnofsky("degree 1", tvc("karno", days, c(1, 999), 1, 4), "breslow"),
    karnofsky("degree 2", tvc("karno", days, c(1, 999), 2, 4), "efron"),
    karnofsky("degree 3", tvc("karno", days, c(1, 999), 3, 4), "breslow"),
    karnofsky("x log t", log_time("karno"), "efron"),
    gray_case("tvc with a smooth term and strata", "pbc",
              list(tvc("protime", c(200.5, 600.5, 950.5, 1400.5, 2200.5, 3100.5), c(41, 4191), 0, lam = 100), bs_pen("bili", bili, c(.3, 28), 3)),
              settings(status = "death", strata = "sex", ties = "efron")),
    gray_case("recurrent events, tvc", "cgd", list(tvc("treat", c(60.5, 140.5, 200.5, 250.5, 300.5), c(4, 373), 0, lam = 8), plain("age")), cgd)
  ),
  plain = list(
    plain_case("a fading effect", "veteran", c("karno", "age", "trt"), settings(ties = "efron")),
    plain_case("strata", "lung", c("age", "ph_ecog"), settings(strata = "sex")),
    plain_case("strata, Efron", "lung", c("age", "ph_ecog"), settings(strata = "sex", ties = "efron")),
    plain_case("weights", "lung", c("age", "ph_ecog"), settings(weights = "w", ties = "efron")),
    plain_case("(start, stop]", "heart", c("age", "transplant"), heart()),
    plain_case("(start, stop], Efron", "heart", c("age", "transplant"), heart(ties = "efron"))
  ),
  wlw = list(
    wlw_case("four recurrences", "bladder", list(plain("rx"), plain("number"), plain("size")),
             settings(time = "stop", status = "event", outcome = "enum", groups = "id")),
    wlw_case("smooth margins", "colon", list(plain("lev5fu"), bs_pen("nodes", c(1.5, 2.5, 3.5, 5.5, 8.5, 13), c(0, 33), 3)),
             settings(outcome = "etype", groups = "id")),
    wlw_case("time-varying margins", "colon", list(tvc("lev5fu", c(200.5, 400.5, 700.5, 1100.5), c(8, 2910), 0, 3), plain("sex")),
             settings(outcome = "etype", groups = "id"))
  ),
  jackknife = jackknife_values()
)
jsonlite::write_json(values, "values.json", auto_unbox = TRUE, digits = 11, pretty = TRUE, null = "null")
