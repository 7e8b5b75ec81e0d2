"""The commands that work on fits, and the one that starts a plugin. Each is a plugin of its own."""
