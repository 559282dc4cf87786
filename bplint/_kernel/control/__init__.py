"""The one loop over steps: their size, their method, and the detection of a stall."""
