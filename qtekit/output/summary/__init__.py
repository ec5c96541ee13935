"""What a result and its diagnostics show in a terminal or a notebook."""
