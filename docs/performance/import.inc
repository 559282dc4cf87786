.. |import_time| replace:: 139 ms
