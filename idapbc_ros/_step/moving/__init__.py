"""The stages behind targets, moves and paths."""
