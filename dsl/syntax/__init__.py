"""Bytes to text, tokens, logical lines and trees, by grammar.lark."""
