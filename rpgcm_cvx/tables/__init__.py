"""Reading tables as researchers keep them: pilots and banks of items."""
