"""Taylor series and derivatives of a tape."""
