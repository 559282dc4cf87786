"""What a step may not pass: switches, narrow features, and zero for a positive component."""
