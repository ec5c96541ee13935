"""What is built on fits and is no estimand: sensitivity, power, pooling and conditional models."""
