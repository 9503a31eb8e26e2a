"""A reader for each format of file, and what the readers of tables share."""
