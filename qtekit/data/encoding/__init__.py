"""From lists of columns, formulas and polynomials to a matrix of covariates."""
