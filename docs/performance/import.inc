.. |import_time| replace:: 33 ms
