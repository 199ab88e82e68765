"""Any result as text, tables and charts, which are plain data; and the HTML report."""
