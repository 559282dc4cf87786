"""`solve_vjp`, and what the bridges to JAX and PyTorch share."""
