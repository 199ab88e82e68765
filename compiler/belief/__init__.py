"""Models with hidden state: what is seen, the filter, and policies on beliefs."""
