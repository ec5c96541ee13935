"""The default outcome model: a prognostic score that adapts to the data, and quantile regressions around it."""
