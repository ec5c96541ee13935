"""What was estimated, and how, in words."""
