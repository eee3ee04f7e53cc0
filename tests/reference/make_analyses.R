# Writes analyses.json: the headline numbers of docs/analyses, from R. Run from this folder.
suppressMessages({library(survival); library(cmprsk); library(riskRegression); library(prodlim); library(jsonlite)})
out <- list()

d <- subset(flchain, futime > 0); d$flc <- d$kappa + d$lambda; d$entry <- d$age + .5; d$exit <- d$entry + d$futime / 365.25
f <- coxph(Surv(entry, exit, death) ~ pspline(log(flc), df = 4) + sex, d, ties = "breslow")
eta <- predict(f, data.frame(flc = c(2, 4, 6, 3), sex = "F"))
s <- survfit(f, expand.grid(sex = c("F", "M"), flc = c(2, 3, 6)), start.time = 60); mix <- kronecker(diag(3), prop.table(table(d$sex)))
lost <- drop(diff(c(s$time[s$time < 80], 80)) %*% (1 - s$surv[s$time < 80, ]) %*% mix)
out$cohort <- list(ratios = unname(exp(eta[1:3] - eta[4])), risks = drop(1 - summary(s, times = 80)$surv %*% mix), lost = lost[-2] - lost[2])

d <- subset(mgus2, !is.na(mspike)); d$event <- ifelse(d$pstat == 1, 1, 2 * d$death); d$years <- d$ptime / 12
d$y <- Surv(d$years, factor(d$event, 0:2)); m <- coxph(y ~ I(age / 10) + sex + mspike, d, id = id, ties = "breslow")
long <- finegray(y ~ age + sex + mspike, d); new <- data.frame(age = c(60, 60, 80), sex = "F", mspike = c(1, 2, 1))
out$competing <- list(gray = unname(cuminc(d$years, d$event, d$sex)$Tests[2, "stat"]), rates = unname(coef(m)[1:3]),
  fine_gray = unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ I(age / 10) + sex + mspike, long, weights = fgwt, ties = "breslow"))),
  risks = summary(survfit(m, new), times = 15)$pstate[1, , 2])

means <- sapply(c(90, 365), function(tau) summary(survfit(Surv(time, status) ~ trt, veteran), rmean = tau)$table[, c("rmean", "se(rmean)")])
out$crossing <- list(log_rank = survdiff(Surv(time, status) ~ trt, veteran)$chisq, days = means[2, ] - means[1, ], se = sqrt(means[3, ]^2 + means[4, ]^2))

d <- droplevels(subset(bladder1, treatment != "pyridoxine" & stop > 0))
count <- function(d) { alive <- survfit(Surv(start, stop, status > 1) ~ 1, d); rate <- survfit(Surv(start, stop, status == 1) ~ 1, d)
  sum((c(1, head(alive$surv, -1)) * rate$n.event / rate$n.risk)[rate$time <= 36]) }
f <- coxph(Surv(start, stop, status == 1) ~ treatment + number, d, cluster = id, ties = "breslow")
out$recurrences <- list(counts = unname(sapply(split(d, d$treatment), count)), rate = c(coef(f)[[1]], sqrt(vcov(f)[1, 1])))

# With no value removed, so near the page's numbers and not equal to them.
old <- subset(rotterdam, nodes > 0); old$status <- with(old, recur | (death & dtime == rtime))
new <- transform(gbsg, rtime = rfstime, size = cut(size, c(0, 20, 50, 999), labels = levels(old$size)))
f <- coxph(Surv(rtime, status) ~ pspline(age, df = 3) + pspline(log(nodes), df = 3) + log1p(pgr) + size + I(grade == 3) + hormon, old, ties = "breslow")
risk <- 1 - drop(summary(survfit(f, new), times = 1826)$surv); s <- Score(list(m = risk), Hist(rtime, status) ~ 1, new, times = 1826, cens.model = "km")
out$prediction <- list(scores = c(s$AUC$score$AUC, s$Brier$score$Brier[2], (1 - summary(survfit(Surv(rtime, status) ~ 1, new), times = 1826)$surv) / mean(risk)))
write_json(out, "analyses.json", digits = 10, pretty = TRUE)
