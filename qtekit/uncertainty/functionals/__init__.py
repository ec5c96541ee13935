"""Effects on means, tail means and other summaries of a distribution."""
