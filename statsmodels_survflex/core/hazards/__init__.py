"""Times, risk sets, the partial likelihood, the baseline and the jackknife. Private."""
