"""Decision processes held as a product of operators, which is never multiplied out."""
