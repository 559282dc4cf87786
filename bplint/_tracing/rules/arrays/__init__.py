"""Rules that make, rearrange, reduce and multiply arrays."""
