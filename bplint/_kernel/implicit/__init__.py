"""The Jacobian, the linear algebra and Newton's iteration of an implicit step."""
