"""What covariates account for: gaps between two groups, and the response of a quantile to a small shift in each."""
