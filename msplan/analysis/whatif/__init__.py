"""What if a datum were different? Cases as text, as edits of an instance, and as a table of answers."""
