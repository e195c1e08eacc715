"""A module for each format, each with a `READER`. Adding such a module here adds the format."""
