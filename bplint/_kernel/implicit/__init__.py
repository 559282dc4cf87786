"""The stiff core: Radau IIA steps, with their Jacobian and linear algebra."""
