"""Rules for functions of single numbers."""
