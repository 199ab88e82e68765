"""Reads spreadsheets and text files, as people save them, into named columns."""
