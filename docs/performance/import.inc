.. |import_time| replace:: 39 ms
