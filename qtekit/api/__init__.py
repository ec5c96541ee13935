"""The public calls, their options, and the one pipeline that they run."""
