"""Steps on an array tape, for as long as nothing needs the scalar one."""
