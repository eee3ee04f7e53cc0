"""Scores of predicted risks: concordance, the AUC and the Brier score. Private."""
