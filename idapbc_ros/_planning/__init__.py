"""Planning how a robot gets up, and how it comes down again."""
