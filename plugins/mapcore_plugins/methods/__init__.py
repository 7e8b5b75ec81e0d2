"""The families of methods. Each is a plugin of its own."""
