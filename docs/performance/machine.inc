.. |machine| replace:: Intel(R) Xeon(R) Processor @ 2.60GHz, Linux, Python 3.11.7, NumPy 2.4.6, SciPy 1.17.1
.. |cap| replace:: 2 s
