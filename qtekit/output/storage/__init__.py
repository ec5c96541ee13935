"""The saved form of a result: a ZIP file of one JSON document and NumPy arrays, with no pickle.

docs/saved-results.md describes it. The keys are the format, and do not follow the names of classes. Any change but a
new optional key needs a new `VERSION`, a migration, and a file of that version among the tests.
"""
