"""What is estimated: each estimand names its columns and nuisances, and returns moments."""
