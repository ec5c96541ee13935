"""Long simulations and timings. `python -m benchmarks --help` lists them."""
