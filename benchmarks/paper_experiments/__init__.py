"""The experiments that benchmarks/paper.py runs, one module for each part of the paper."""
