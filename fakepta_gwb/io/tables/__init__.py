"""Text files and tables, in whichever encoding and format people save them."""
