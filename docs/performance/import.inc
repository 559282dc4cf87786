.. |import_time| replace:: 67 ms
