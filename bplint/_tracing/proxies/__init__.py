"""What a copy of the user's code sees in place of modules, objects and float-only functions."""
