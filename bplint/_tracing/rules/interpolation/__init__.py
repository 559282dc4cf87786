"""Rules for tables, splines and earlier solutions."""
