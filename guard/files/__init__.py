"""Device files, and what every file needs: text, TOML and safe output."""
