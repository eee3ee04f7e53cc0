"""The partial likelihood, its residuals, the baseline hazard and what follows from it. Private."""
