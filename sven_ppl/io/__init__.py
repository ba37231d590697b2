"""Files in, tables and matrices out."""
