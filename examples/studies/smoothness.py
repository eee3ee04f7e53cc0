"""The error of the fitted curve with df="auto", beside df=4 and, if R is there, mgcv's REML."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
from harness import censor, generator, options, show, simulate

import statsmodels_survflex as sf

N = 300
SHAPES = {
    "line": lambda x: 1.5 * (x - 0.5),
    "U": lambda x: 6 * (x - 0.5) ** 2 - 0.5,
    "threshold": lambda x: 3 * np.maximum(x - 0.6, 0) - 0.25,
    "wave": lambda x: 0.7 * np.sin(4 * np.pi * x),
}
MGCV = """
suppressMessages(library(mgcv))
for (d in split(read.csv(file("stdin")), ~ sample)) {
  fit <- gam(time ~ s(x), family = cox.ph(), weights = status, data = d, method = "REML")
  error <- predict(fit) - d$truth
  cat(mean((error - mean(error))^2), "\\n")
}
"""


def sample(rng, shape):
    x = rng.random(N)
    time = rng.exponential(size=N) / np.exp(SHAPES[shape](x))
    return pd.DataFrame({"x": x, "truth": SHAPES[shape](x), **censor(rng, time, 3.2)})


def one(rng, shape):
    data, out = sample(rng, shape), {}
    for name, df, criterion in [
        ("df=4", 4, "reml"),
        ("auto, REML", "auto", "reml"),
        ("auto, AIC", "auto", "aic"),
    ]:
        model = sf.PenalizedPHReg.from_formula(f"Surv(time, status) ~ bs_pen(x, df={df!r})", data)
        out[name] = np.var(
            model.fit(criterion=criterion).predict().predicted_values - data["truth"]
        )
    return out


def mgcv(shape, samples):
    """Its mean squared error on the same samples."""
    data = pd.concat(sample(generator((shape,), k), shape).assign(sample=k) for k in range(samples))
    run = subprocess.run(
        ["Rscript", "-e", MGCV], input=data.to_csv(), text=True, capture_output=True, check=True
    )
    return np.loadtxt(io.StringIO(run.stdout)).mean()


def has_mgcv():
    command = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True).returncode == 0
    )


if __name__ == "__main__":
    settings = options(__doc__, 500)
    rows = [
        {"shape": cell[0], **table.mean()}
        for cell, table in simulate(one, [(s,) for s in SHAPES], settings).items()
    ]
    for row in rows if has_mgcv() else []:
        row["mgcv, REML"] = mgcv(row["shape"], settings.samples)
        row["REML / mgcv"] = f"{row['auto, REML'] / row['mgcv, REML']:.2f}"
    show("Mean squared error of the centred curve at the sample's x", rows, 4)
