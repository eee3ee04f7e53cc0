"""A fitted model as a value; quantities, confidence intervals and hypothesis tests. Private."""
