"""The numerics behind `bplint.summation` that the solver does not need."""
