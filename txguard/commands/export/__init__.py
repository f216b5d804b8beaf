"""Write back-off tables, C code, test vectors or static caps."""
