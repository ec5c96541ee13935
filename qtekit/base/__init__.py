"""What every part uses: errors, checks of arguments, seeds, workers and the writing of files."""
