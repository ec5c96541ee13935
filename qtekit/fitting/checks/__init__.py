"""What is refused, or warned of, before any model is fitted."""
