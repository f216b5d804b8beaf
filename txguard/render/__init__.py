"""A view as terminal text, as JSON, or as a self-contained page with charts."""
