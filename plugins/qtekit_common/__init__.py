"""What first-party plugins share: a regression that adapts to the data, for outcomes and for propensities."""
