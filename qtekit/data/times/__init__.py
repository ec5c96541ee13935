"""The one reading of time: dates and periods as people write them, and the scale that they are counted on."""
