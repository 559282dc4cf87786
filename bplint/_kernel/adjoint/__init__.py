"""Takes a gradient backwards along the stored steps of a solve."""
