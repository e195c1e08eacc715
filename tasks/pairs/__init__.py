"""Who talked with whom: whether the breathing of two people in conversation interlocks."""
