"""First-party propensity learners."""
