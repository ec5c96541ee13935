"""How the data arose: weights, clusters, strata and pairs."""
