.. |ratio-128-published| replace:: failed at t = 0.411
.. |ratio-128-relative| replace:: 8.0e-9
.. |ratio-128-default| replace:: 6.2e-12
.. |ratio-128-taylor| replace:: 2.4e-11
