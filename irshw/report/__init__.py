"""Results for people: rows for the terminal, figures, and self-contained pages."""
