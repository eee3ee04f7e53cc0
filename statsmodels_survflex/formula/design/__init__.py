"""The right side of a formula becomes terms and the columns of a design matrix. Private."""
