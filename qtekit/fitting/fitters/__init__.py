"""One fitter for each kind of nuisance."""
