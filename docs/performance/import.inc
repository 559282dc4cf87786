.. |import_time| replace:: 28 ms
