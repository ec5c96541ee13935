"""Tools for one fitted outcome model: predictions, covariate effects, checks of fit, and single indices."""
