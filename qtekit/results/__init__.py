"""From draws to intervals, tests, tables and plots."""
