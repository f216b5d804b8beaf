"""Text, TOML, sheets and safe output. Nothing here knows of radios."""
