.. |lv-early-steps| replace:: 256
.. |lv-step| replace:: 0.157
.. |lv-error| replace:: 1.9e-7
.. |lv-over-RKF45| replace:: 3.7
.. |lv-over-GAU| replace:: 0.53
.. |lv-over-BDF4| replace:: 21
.. |lv-over-ETDRK4| replace:: 7.8
