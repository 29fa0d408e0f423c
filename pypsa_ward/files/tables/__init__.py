"""A network as tables that people edit: the files of a CSV folder, or the sheets of a workbook."""
