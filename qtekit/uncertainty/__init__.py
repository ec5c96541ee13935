"""From a solved problem and its draws to intervals, tests, diagnostics and a record of the findings."""
