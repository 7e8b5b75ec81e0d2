"""The built-in methods, commands, formats and sources. Each plugin is registered through its own entry point."""
