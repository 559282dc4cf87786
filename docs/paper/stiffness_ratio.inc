.. |ratio-128-published| replace:: failed at t = 0.411
.. |ratio-128-relative| replace:: 8.0e-9
.. |ratio-128-default| replace:: 5.9e-11
.. |ratio-128-taylor| replace:: 2.6e-11
