"""Train the models that ship with breathtalk, from public recordings."""
