"""Ways to classify a belt's breaths. Each is a module of this package with the functions of `Method`."""

from breathtalk.tasks.belt.methods._method import Method, method_named

__all__ = ["Method", "method_named"]
