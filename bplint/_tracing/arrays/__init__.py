"""Recording with long arrays kept whole. The rules are those of the scalar tape."""
