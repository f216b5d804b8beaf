"""The one reader behind every sheet of rows that users hand in."""
