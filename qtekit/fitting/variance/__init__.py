"""From the rows' scores to the sampling covariance, under each design."""
