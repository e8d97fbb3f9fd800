"""Solution files: JSON for every format, and each format's customary text layout."""
