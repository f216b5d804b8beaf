"""Find the sustainable duty cycles, and attack the guard."""
