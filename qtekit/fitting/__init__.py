"""From a sample to a solved problem: learners, folds, nuisances."""
