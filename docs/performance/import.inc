.. |import_time| replace:: 47 ms
