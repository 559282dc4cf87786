.. |import_time| replace:: 195 ms
