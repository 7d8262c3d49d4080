"""When to engage, when to let go, and what is done in place of the law."""
