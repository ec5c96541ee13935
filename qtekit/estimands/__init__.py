"""One folder for each question. Each imports only `qtekit.extend`, and is found through an entry point."""
