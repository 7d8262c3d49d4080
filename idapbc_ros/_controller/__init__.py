"""The controller object, its file and its C export."""
