"""The model editor: text, highlighting, completion, search and problems."""
