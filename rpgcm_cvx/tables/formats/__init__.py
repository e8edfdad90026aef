"""The formats that a table may come in. Only ``recognise`` and ``parts`` are used from outside."""
