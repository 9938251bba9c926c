"""Any table, however it was saved."""
