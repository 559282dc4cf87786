"""Ways on where `fun` is not smooth enough for any step."""
