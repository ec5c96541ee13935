"""Reads data files as people save them. Only the columns that are asked for are interpreted."""
