.. |ratio-128-published| replace:: failed at t = 0.411
.. |ratio-128-relative| replace:: 8.0e-9
.. |ratio-128-default| replace:: 2.2e-10
.. |ratio-128-taylor| replace:: 1.2e-10
