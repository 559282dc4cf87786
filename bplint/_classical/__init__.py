"""The paper's four other methods, and the numerics that only they use."""
