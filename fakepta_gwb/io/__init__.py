"""Files: saved arrays, and the text files that users bring."""
