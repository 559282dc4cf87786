.. |kdv-steps| replace:: 0.094, 0.0071, 0.00087, 0.00012
.. |kdv-steps-held| replace:: 0.14, 0.14, 0.14, 0.11
.. |kdv-steps-held-taylor| replace:: 0.087, 0.087, 0.086, 0.087
.. |kdv-steps-factor| replace:: 0.1, 0.085, 0.017, 0.0074
.. |kdv-steps-default| replace:: 0.09, 0.023, 0.21, 0.069
.. |kdv-steps-gau| replace:: 0.37, 0.35, 0.41, 0.43
.. |kdv-steps-etd| replace:: 0.11, 0.12, 0.13, 0.14
.. |kdv-errors-held| replace:: 3.9e-4 to 4.4e-4
.. |kdv-step-times-rate| replace:: 3.0 to 4.2
.. |kdv-order-steps| replace:: 0.0012 to 0.0086
.. |kdv-order-steps-held| replace:: 0.026 to 0.19
.. |kdv-order-errors| replace:: 7.7e-4 to 3.7e-6
.. |kdv-order-errors-held| replace:: 1.1e-3 to 1.2e-4
