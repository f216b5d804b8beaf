"""Find each radio's back-off table."""
