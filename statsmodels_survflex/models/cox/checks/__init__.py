"""The checks of a Cox fit: residuals, score tests, concordance and comparisons."""
