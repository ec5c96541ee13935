"""Coverage and width of the default intervals, on the designs where intervals are hardest to get right."""
