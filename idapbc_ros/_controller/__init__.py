"""The controller object, its runner and its file."""
